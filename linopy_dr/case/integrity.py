"""Keep a damaged NetCDF file from the NetCDF library, which may misread it, crash, or loop for ever.

A file that we write ends with a trailer: a mark, and the SHA-256 of all that comes before it. The trailer
lies beyond the end that the HDF5 header declares, so other readers never see it, and it is dropped by any
program that saves the file again or edits it in place. A file without one is tried in another process first.

Run as a program, this module is that other process. So it imports nothing of drmodel's.
"""

import hashlib
import os
import signal
import subprocess
import sys
import warnings
from contextlib import suppress
from pathlib import Path

import netCDF4

MARK = b"\ndrmodel sha256 "
TRAILER_BYTES = len(MARK) + 2 * hashlib.sha256().digest_size
HDF5_SIGNATURE = b"\x89HDF\r\n\x1a\n"
# Where the header gives the file's end, by the version of its superblock (HDF5 File Format Specification).
END_ADDRESS_AT = {0: 40, 1: 44, 2: 28, 3: 28}
BLOCK_BYTES = 1 << 20
# How long a trial may take. A sound file needs a small fraction of a second, even on a busy machine.
TRIAL_SECONDS, TRIAL_SECONDS_PER_BYTE = 10.0, 1e-7
# Forking takes milliseconds, and starting Python a fifth of a second. It is safe only on Linux.
FORKS = sys.platform == "linux"


def append_checksum(path: Path) -> None:
    trailer = _trailer(path, path.stat().st_size)
    with path.open("ab") as file:
        file.write(trailer)


def find_damage(path: Path) -> str | None:
    """Why the file must not be opened, or None if it may be."""
    length = path.stat().st_size - TRAILER_BYTES
    with path.open("rb") as file:
        header = file.read(64)
        file.seek(max(length, 0))
        ending = file.read()
    # The header shows that there was a trailer even if the damage has wiped it out.
    if ending.startswith(MARK) or _declared_length(header) == length:
        return None if ending == _trailer(path, length) else "its checksum does not match"
    seconds = TRIAL_SECONDS + TRIAL_SECONDS_PER_BYTE * length
    return None if _passes_trial(path, seconds) else "the NetCDF library cannot read it"


def _trailer(path: Path, length: int) -> bytes:
    """The trailer for the first `length` bytes."""
    digest = hashlib.sha256()
    with path.open("rb") as file:
        for start in range(0, length, BLOCK_BYTES):
            digest.update(file.read(min(BLOCK_BYTES, length - start)))
    return MARK + digest.hexdigest().encode()


def _declared_length(header: bytes) -> int | None:
    if not header.startswith(HDF5_SIGNATURE) or header == HDF5_SIGNATURE:
        return None
    at = END_ADDRESS_AT.get(header[len(HDF5_SIGNATURE)])
    return None if at is None else int.from_bytes(header[at : at + 8], "little")


def _passes_trial(path: Path, seconds: float) -> bool:
    if FORKS:
        with suppress(OSError):  # There may be too little memory to fork.
            return _passes_in_a_fork(path, seconds)
    try:
        command = [sys.executable, "-P", __file__, str(path)]
        return subprocess.run(command, capture_output=True, timeout=seconds).returncode == 0
    except subprocess.TimeoutExpired:
        return False


def _passes_in_a_fork(path: Path, seconds: float) -> bool:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # They are about other threads' locks, and the child takes none.
        child = os.fork()
    if child == 0:
        try:
            os.dup2(os.open(os.devnull, os.O_WRONLY), 2)  # A crash would print.
            signal.signal(signal.SIGALRM, signal.SIG_DFL)
            signal.setitimer(signal.ITIMER_REAL, seconds)
            _read_structure(path)
            os._exit(0)
        finally:
            os._exit(1)
    try:
        return os.waitpid(child, 0)[1] == 0
    except KeyboardInterrupt:
        os.kill(child, signal.SIGKILL)
        os.waitpid(child, 0)
        raise


def _read_structure(path: Path) -> None:
    """Read the parts in which the library follows pointers: the attributes and the labels."""
    size = path.stat().st_size
    with netCDF4.Dataset(path) as file:
        holders: list[netCDF4.Dataset | netCDF4.Variable] = [file, *file.variables.values()]
        for holder in holders:
            for name in holder.ncattrs():
                holder.getncattr(name)
        for variable in file.variables.values():
            if variable.dtype is str and variable.size <= size:  # More labels than bytes are not stored.
                variable[...]
        is_classic = file.data_model in ("NETCDF3_CLASSIC", "NETCDF3_64BIT_OFFSET")
    if is_classic:  # The library reads zeros past the end of one that is cut off, where SciPy fails.
        from scipy.io import netcdf_file  # noqa: PLC0415 (slow to import)

        netcdf_file(path, mmap=False).close()


if __name__ == "__main__":
    _read_structure(Path(sys.argv[1]))
