"""Finding a public data file: in the user's own folder, in the cache, or at its pinned address."""

from __future__ import annotations

import hashlib
import os
from dataclasses import dataclass
from pathlib import Path

from smcpop.data.folders import cache_folder
from smcpop.errors import DataError

SERVER = "https://raw.githubusercontent.com"
_TIMEOUT_SECONDS = 20  # the files are small, so a longer silence means no connection


@dataclass(frozen=True)
class PublicFile:
    """A file at one commit of a GitHub repository."""

    repository: str
    commit: str
    path: str
    sha256: str

    @property
    def name(self) -> str:
        return self.path.rpartition("/")[2]

    @property
    def url(self) -> str:
        return f"{SERVER}/{self.repository}/{self.commit}/{self.path}"

    def is_at(self, path: Path) -> bool:
        """Say whether `path` holds exactly this file."""
        try:
            with path.open("rb") as file:
                return hashlib.file_digest(file, "sha256").hexdigest() == self.sha256
        except OSError:
            return False


def local_copies(source: PublicFile, tidy_name: str) -> list[Path]:
    """Return the files in the folder `SMCPOP_DATA` that have the name of the original or of a tidy copy."""
    if not (named := os.environ.get("SMCPOP_DATA")):
        return []
    folder = Path(named).expanduser()
    places = [folder / source.name, folder / "original" / source.name, folder / tidy_name]
    return [place for place in places if os.path.isfile(place)]


def fetch(source: PublicFile) -> Path:
    """Return the file from the cache, downloading and checking it first if it is not there."""
    folder = cache_folder() / "data"
    if source.is_at(folder / source.name):
        return folder / source.name
    import pooch
    import requests

    logger = pooch.get_logger()
    level = logger.level
    logger.setLevel("WARNING")
    try:
        downloader = pooch.HTTPDownloader(timeout=_TIMEOUT_SECONDS)
        return Path(pooch.retrieve(source.url, source.sha256, source.name, folder, downloader=downloader))
    except requests.HTTPError as error:
        cause = f"the server answered {getattr(error.response, 'status_code', 'with an error')}"
    except requests.RequestException:
        cause = "the server could not be reached"
    except OSError as error:
        cause = f"the cache folder could not be written ({error.strerror or error})"
    except ValueError:
        cause = "what arrived had the wrong checksum"
    finally:
        logger.setLevel(level)
    raise DataError(
        f"Could not download {source.name}: {cause}. Fetch {source.url} (SHA-256 {source.sha256}) and put it in "
        f"{folder}, or in a folder that the environment variable SMCPOP_DATA names."
    )
