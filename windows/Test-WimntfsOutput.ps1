#Requires -RunAsAdministrator

<#
.SYNOPSIS
Asks Windows what it thinks of a file that wimntfs wrote. The file is not changed.

.DESCRIPTION
A .vhd or .vhdx is attached read-only, and chkdsk checks each of its data partitions. DISM applies each image of a
.wim, an .esd or the first .swm of a set to a temporary folder, checking all data. The exit status is 0 if Windows
found nothing wrong.

.EXAMPLE
powershell -ExecutionPolicy Bypass -File Test-WimntfsOutput.ps1 windows.vhdx
#>
param([Parameter(Mandatory)][string]$Path)

$ErrorActionPreference = 'Stop'
$Path = (Resolve-Path -LiteralPath $Path).ProviderPath
$checked = 0
$failures = 0

if ($Path -match '\.vhdx?$') {
    Mount-DiskImage -ImagePath $Path -Access ReadOnly -NoDriveLetter | Out-Null
    try {
        $disk = Get-DiskImage -ImagePath $Path | Get-Disk
        if ($disk.NumberOfPartitions -eq 0) { throw "Windows finds no partition in $Path. Was it made with --partition-table?" }
        # Chosen by their type, because a volume that Windows rejects has no file system to be chosen by.
        $partitions = $disk | Get-Partition |
            Where-Object { $_.MbrType -eq 7 -or $_.GptType -eq '{ebd0a0a2-b9e5-4433-87c0-68b6b72699c7}' }
        foreach ($partition in $partitions) {
            $checked++
            $volume = $partition | Get-Volume -ErrorAction SilentlyContinue
            if (-not $volume -or $volume.FileSystem -ne 'NTFS') {
                Write-Host "Windows does not take partition $($partition.PartitionNumber) for NTFS."
                $failures++
                continue
            }
            $name = $volume.Path.TrimEnd('\')
            chkdsk.exe $name
            if ($LASTEXITCODE -ne 0) { $failures++ }
        }
    } finally {
        Dismount-DiskImage -ImagePath $Path | Out-Null
    }
} elseif ($Path -match '\.(wim|esd|swm)$') {
    $parts = @()
    if ($Path -match '\.swm$') { $parts = @('/SWMFile:' + ($Path -replace '\.swm$', '*.swm')) }
    foreach ($image in Get-WindowsImage -ImagePath $Path) {
        $checked++
        $folder = (New-Item -ItemType Directory -Path (Join-Path $env:TEMP "wimntfs-$([guid]::NewGuid())")).FullName
        dism.exe /Apply-Image "/ImageFile:$Path" @parts "/Index:$($image.ImageIndex)" "/ApplyDir:$folder" /CheckIntegrity /Verify
        if ($LASTEXITCODE -ne 0) { $failures++ }
        # The image's own permissions and links make removing it from a script unsafe.
        Write-Host "Image $($image.ImageIndex) is in $folder. Delete it when you have looked at it."
    }
} else {
    throw "$Path is not a .vhd, .vhdx, .wim, .esd or .swm. Windows cannot attach a raw image."
}

if ($checked -eq 0) { throw "Windows finds no data partition or image in $Path, so nothing was checked." }
if ($failures -gt 0) { Write-Host "Windows rejected $failures of the $checked part(s) of $Path."; exit 1 }
Write-Host "Windows accepted $Path."
exit 0
