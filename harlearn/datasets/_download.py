"""Find a pinned file, or download it with a checksum and an atomic cache."""

import hashlib
import http.client
import os
import time
import urllib.request
import uuid
from dataclasses import dataclass
from pathlib import Path

_MOST_BYTES = 20_000_000


@dataclass(frozen=True)
class RemoteFile:
    name: str
    url: str
    sha256: str

    def matches(self, content: bytes) -> bool:
        return hashlib.sha256(content).hexdigest() == self.sha256


def read_file(
    remote: RemoteFile, data_home: str | os.PathLike[str] | None, download: bool, timeout: float
) -> bytes:
    """Look in `HARLEARN_DATA`, then in the cache, and only then on the network."""
    cached = Path(data_home or "~/harlearn_data").expanduser() / remote.name
    shared = os.environ.get("HARLEARN_DATA")
    if shared and (path := Path(shared).expanduser() / remote.name).is_file():
        if not remote.matches(content := path.read_bytes()):
            raise OSError(
                f"{path} does not have the expected SHA-256 checksum. Replace it with an unedited "
                f"copy of {remote.url}, or unset HARLEARN_DATA."
            )
        return content
    if cached.is_file() and remote.matches(content := cached.read_bytes()):
        return content
    by_hand = (
        f"Save {remote.url} as {cached}, or as {remote.name} in the folder that the environment "
        "variable HARLEARN_DATA names."
    )
    if not download:
        state = "has the wrong checksum" if cached.is_file() else "was not found"
        raise OSError(f"{remote.name} {state}, and download_if_missing is False. {by_hand}")
    try:
        content = _download(remote.url, timeout)
    except (OSError, http.client.HTTPException) as error:
        raise OSError(f"Could not download {remote.name} ({error}). {by_hand}") from error
    if not remote.matches(content):
        raise OSError(f"The download of {remote.name} has the wrong SHA-256 checksum. {by_hand}")
    _write_atomically(cached, content)
    return content


def _download(url: str, timeout: float) -> bytes:
    deadline = time.monotonic() + timeout
    content = bytearray()
    with urllib.request.urlopen(url, timeout=timeout) as response:
        # The socket's own time-out would never end a transfer that trickles.
        while chunk := response.read1(1 << 16):
            content += chunk
            if time.monotonic() > deadline:
                raise TimeoutError("timed out")
            if len(content) > _MOST_BYTES:
                raise OSError("the response is far larger than the file")
    return bytes(content)


def _write_atomically(path: Path, content: bytes) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_name(f"{path.name}.{uuid.uuid4().hex}.part")
    try:
        partial.write_bytes(content)
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)
