"""Prints, as JSON, the SHA-1 of every stream that libfsntfs reads in a volume."""
import hashlib
import json
import sys

import pyfsntfs


def digest(stream):
    sha1 = hashlib.sha1()
    left = stream.get_size()
    while left:
        part = stream.read(min(left, 1 << 20))
        sha1.update(part)
        left -= len(part)
    return sha1.hexdigest()


def read(image):
    volume = pyfsntfs.volume()
    volume.open(image)
    hashes = {}
    directories = [("", volume.get_root_directory(), ())]
    for parent, directory, above in directories:
        for entry in directory.sub_file_entries:
            path = f"{parent}/{entry.name}"
            if path.startswith("/$") or path == "/.":
                continue
            if entry.has_directory_entries_index():
                # A move that was cut short can leave a directory inside itself.
                if entry.file_reference not in above:
                    directories.append((path, entry, (*above, entry.file_reference)))
            else:
                hashes[path] = digest(entry)
            for stream in entry.alternate_data_streams:
                hashes[f"{path}:{stream.name}"] = digest(stream)
    return hashes


print(json.dumps(read(sys.argv[1])))
