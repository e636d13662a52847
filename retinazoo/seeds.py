"""Independent random streams from one seed."""

import hashlib


def derive_seed(seed: int, *purpose: object) -> int:
    """A 63-bit seed for one purpose, such as `derive_seed(seed, "batch", step)`.

    It depends on its arguments alone, so a resumed run draws what an unbroken one would.
    """
    text = "/".join(str(part) for part in (seed, *purpose))
    return int.from_bytes(hashlib.sha256(text.encode()).digest()[:8], "big") >> 1
