"""Tell a damaged result file before HDF5 reads it.

HDF5 has checksums for arrays of numbers, which `storage` turns on. It has none for text, or for the index of
an array's chunks, and it can loop for ever on damaged text. So a file also ends with the SHA-256 of all its
other bytes, which every other reader ignores.
"""

import hashlib
import re

# A file with this attribute has that ending. The name is in the ending too, so that one damaged place cannot
# make it pass for a file of the releases that had none.
SEALED = "mususie_sha256"
_DIGEST_BYTES = hashlib.sha256().digest_size
# HDF5's "global heap", which holds the text: a signature and the collection's size, and then its objects.
_HEAP, _HEADER_BYTES = re.compile(rb"GCOL\x01"), 16


def sealed(content: bytes) -> bytes:
    """Return the contents of an HDF5 file with the ending added."""
    content += SEALED.encode()
    return content + hashlib.sha256(content).digest()


def is_intact(content: bytes) -> bool:
    """Whether a file matches its ending or, if it never had one, is at least safe for HDF5 to read."""
    if SEALED.encode() in content:
        return hashlib.sha256(memoryview(content)[:-_DIGEST_BYTES]).digest() == content[-_DIGEST_BYTES:]
    return all(_objects_fill_heap(content, found.start()) for found in _HEAP.finditer(content))


def _objects_fill_heap(content: bytes, start: int) -> bool:
    def size(at: int) -> int:
        return int.from_bytes(content[at + 8 : at + _HEADER_BYTES], "little")

    at, end = start + _HEADER_BYTES, start + size(start)
    while at + _HEADER_BYTES <= end <= len(content):
        if content[at : at + 2] == b"\0\0":  # The free space, which comes last and counts its own header.
            return at + size(at) == end
        at += _HEADER_BYTES + -(-size(at) // 8) * 8
    return at <= end <= len(content)
