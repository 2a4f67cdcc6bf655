"""Runs wimlib's codecs on blocks: libwim.py compress|decompress CODEC MAX_BLOCK_SIZE LEVEL ROUNDS

Input: for each block, its size and the size of its output buffer (u32 each), then its bytes.
Output: the CPU seconds of the best round (f64), then each result's size (u32, 0 for a failure) and bytes.
"""

import ctypes
import ctypes.util
import struct
import sys
import time

CODECS = {"xpress": 1, "lzx": 2, "lzms": 3}
wim = ctypes.CDLL(ctypes.util.find_library("wim"))
wim.wimlib_compress.restype = ctypes.c_size_t


def read_blocks(stream):
    while header := stream.read(8):
        size, room = struct.unpack("<II", header)
        yield stream.read(size), ctypes.create_string_buffer(room)


def create(compressing, codec, max_block_size, level):
    handle = ctypes.c_void_p()
    size = ctypes.c_size_t(max_block_size)
    if compressing:
        status = wim.wimlib_create_compressor(codec, size, level, ctypes.byref(handle))
    else:
        status = wim.wimlib_create_decompressor(codec, size, ctypes.byref(handle))
    if status != 0:
        sys.exit(f"wimlib error {status}")
    return handle


def timed(function, calls):
    start = time.process_time()
    results = [function(*call) for call in calls]
    return time.process_time() - start, results


def main(action, codec, max_block_size, level, rounds):
    compressing = action == "compress"
    handle = create(compressing, CODECS[codec], int(max_block_size), int(level))
    function = wim.wimlib_compress if compressing else wim.wimlib_decompress
    blocks = list(read_blocks(sys.stdin.buffer))
    calls = [(data, ctypes.c_size_t(len(data)), out, ctypes.c_size_t(len(out)), handle) for data, out in blocks]

    seconds, results = min(timed(function, calls) for _ in range(int(rounds)))
    # A function that does nothing with the same arguments shows what ctypes itself costs.
    overhead, _ = min(timed(wim.wimlib_get_version, calls) for _ in range(int(rounds)))
    sys.stdout.buffer.write(struct.pack("<d", seconds - overhead))
    for result, (_, out) in zip(results, blocks):
        size = result if compressing else len(out) * (result == 0)
        sys.stdout.buffer.write(struct.pack("<I", size) + out.raw[:size])


main(*sys.argv[1:])
