#Requires -RunAsAdministrator
<#
.SYNOPSIS
Asks Windows what it thinks of a file that wimntfs wrote. The file is not changed.

.DESCRIPTION
A .vhd or .vhdx is attached read-only, and chkdsk checks its NTFS volumes. Any other file is taken for a WIM or an
ESD, and DISM applies each of its images to a temporary folder, checking all data. The exit status is 0 if Windows
found nothing wrong.

.EXAMPLE
.\Test-WimntfsOutput.ps1 windows.vhdx
#>
param([Parameter(Mandatory)][string]$Path)

$ErrorActionPreference = 'Stop'
$Path = (Resolve-Path -LiteralPath $Path).ProviderPath
$failures = 0

if ($Path -match '\.vhdx?$') {
    $image = Mount-DiskImage -ImagePath $Path -Access ReadOnly -NoDriveLetter -PassThru
    try {
        $volumes = @($image | Get-Disk | Get-Partition | Get-Volume | Where-Object FileSystem -eq 'NTFS')
        if ($volumes.Count -eq 0) { throw "Windows finds no NTFS volume in $Path" }
        foreach ($volume in $volumes) {
            chkdsk $volume.Path.TrimEnd('\')
            if ($LASTEXITCODE -ne 0) { $failures++ }
        }
    } finally {
        Dismount-DiskImage -ImagePath $Path | Out-Null
    }
} else {
    foreach ($image in Get-WindowsImage -ImagePath $Path) {
        $folder = New-Item -ItemType Directory -Path (Join-Path $env:TEMP "wimntfs-$([guid]::NewGuid())")
        dism /Apply-Image "/ImageFile:$Path" "/Index:$($image.ImageIndex)" "/ApplyDir:$folder" /CheckIntegrity /Verify
        if ($LASTEXITCODE -ne 0) { $failures++ }
        # The image's own permissions and links make removing it from a script unsafe.
        Write-Host "Image $($image.ImageIndex) is in $folder. Delete it when you have looked at it."
    }
}

if ($failures -gt 0) { Write-Host "Windows rejected $failures part(s) of $Path."; exit 1 }
Write-Host "Windows accepted $Path."
