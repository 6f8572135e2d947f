"""A check before the libraries load. Short of address space, they abort or hang without a word."""

from sonobayes.core.errors import InputError
from sonobayes.core.running.free_memory import MEBIBYTE, process_limits

LIBRARIES_BYTES = 500 * MEBIBYTE  # Beyond the reserve that `process_limits` keeps.


def require_room_to_start() -> None:
    for left, bound in process_limits():
        if left < LIBRARIES_BYTES:
            raise InputError(
                f"There is too little memory to start{bound}. Raise that by at least "
                f"{(LIBRARIES_BYTES - left) // MEBIBYTE + 1} MiB."
            )
