import shutil

import pytest
from businesses import Loaded, write_files
from operating import ONE_MODEL, exported


def _published(tmp_path_factory, last_month):
    files = exported(last_month) | {"toml": ONE_MODEL}
    return Loaded(write_files(tmp_path_factory.mktemp("shared") / "shop", files)).clean().publish()


@pytest.fixture(scope="session")
def may(tmp_path_factory):
    """A fresh run at the end of May. Tests only read it."""
    return _published(tmp_path_factory, 5)


@pytest.fixture(scope="session")
def june(tmp_path_factory):
    """A fresh run a month later."""
    return _published(tmp_path_factory, 6)


@pytest.fixture
def copied(tmp_path):
    def copy(business):
        return Loaded(shutil.copytree(business.folder.parent, tmp_path / "own", symlinks=True) / "shop")

    return copy


@pytest.fixture
def growing(may, copied):
    """May's output folder, with June's files waiting to be read."""
    business = copied(may)
    write_files(business.folder, exported(6))
    return business
