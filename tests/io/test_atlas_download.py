import gzip
import http.server
import shutil
import threading
from functools import partial

import numpy as np
import pooch
import pytest

import neofem as nf
from neofem.io.heads import atlas

SHAPE = (26, 30, 28)
LABELS = np.random.default_rng(0).integers(4, size=SHAPE, dtype=np.uint8)


@pytest.fixture
def upstream(tmp_path, monkeypatch):
    """A made-up week 30 on a server of our own."""
    folder = tmp_path / "upstream" / "30w" / "anatomical"
    folder.mkdir(parents=True)
    (folder / "headvol.vox.gz").write_bytes(gzip.compress(LABELS.tobytes("F")))
    np.savetxt(folder / "headvol_dims.txt", [SHAPE])
    np.savetxt(folder / "headsurf2vol.txt", np.diag([0.2, 0.2, 0.2, 1]))
    (folder / "headvol_tiss_type.txt").write_text("gm\ncsf\nscalp\n")
    (folder / "refpts.txt").write_text("65 148 60\n65 2 60\n2 75 60\n128 75 60\n65 75 138\n")
    (folder / "refpts_labels.txt").write_text("Nz \nIz \nLPA\nRPA\nCz \n")

    class Quiet(http.server.SimpleHTTPRequestHandler):
        def log_message(self, *_):
            pass

    handler = partial(Quiet, directory=tmp_path / "upstream")
    with http.server.HTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        monkeypatch.setenv("NEOFEM_ATLAS_URL", f"http://127.0.0.1:{server.server_port}")
        monkeypatch.setenv("NEOFEM_CACHE", str(tmp_path / "cache"))
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        yield folder
        server.shutdown()


def test_fetch_once_and_mend_the_cache(upstream):
    folder = nf.fetch_atlas(30)
    volume = atlas.read_atlas(folder)
    np.testing.assert_array_equal(volume.values, LABELS)
    np.testing.assert_allclose(volume.affine[:3, 3], 2.5)
    assert list(volume.landmarks) == ["nasion", "inion", "lpa", "rpa"]
    (upstream / "headvol.vox.gz").unlink()
    (folder / "refpts.txt").write_text("damaged")
    assert nf.fetch_atlas(30) == folder
    assert (folder / "refpts.txt").read_text() == (upstream / "refpts.txt").read_text()


def test_fetch_refuses_wrong_or_missing_files(upstream):
    with pytest.raises(nf.InputError, match="404"):
        nf.fetch_atlas(31)
    with pytest.raises(nf.InputError, match="29 to 44"):
        nf.fetch_atlas(28)
    good = (upstream / "headvol.vox.gz").read_bytes()
    (upstream / "headvol.vox.gz").write_bytes(b"<html>Please log in</html>")
    with pytest.raises(nf.InputError, match=r"headvol\.vox\.gz"):
        nf.fetch_atlas(30)
    (upstream / "headvol.vox.gz").write_bytes(good)
    assert nf.fetch_atlas(30).is_dir()  # The bad download was not remembered.
    upstream.parent.rename(upstream.parent.with_name("40w"))
    with pytest.raises(nf.InputError, match="checksum"):
        nf.fetch_atlas(40)


def test_shipped_checksums_are_the_real_files(data):
    lines = atlas.CHECKSUMS.read_text().splitlines()
    assert len(lines) == 24
    for name, checksum in map(str.split, lines):
        assert pooch.file_hash(data / "atlas" / name.replace("anatomical/", "")) == checksum


def test_a_pinned_week_arrives_whole_and_then_needs_no_server(upstream, data):
    served = upstream.parents[1] / "29w" / "anatomical"
    shutil.copytree(data / "atlas/29w", served, copy_function=shutil.copyfile)
    folder = nf.fetch_atlas(29)
    served.parent.rename(served.parent.with_name("gone"))
    assert nf.fetch_atlas(29) == folder
    fetched, original = atlas.read_atlas(folder), atlas.read_atlas(data / "atlas/29w")
    np.testing.assert_equal(vars(fetched), vars(original))


def test_reference_points_must_be_there_and_on_the_head(tmp_path, data):
    folder = shutil.copytree(data / "atlas/29w", tmp_path / "29w", copy_function=shutil.copyfile)
    folder.chmod(0o700)
    own = np.loadtxt(listed := folder / "refpts.txt")
    stray = own + 15 * np.outer(np.arange(len(own)) == 0, (0, 1, 0))
    for points in (np.loadtxt(data / "atlas/34w/refpts.txt"), own / 1000, stray):
        np.savetxt(listed, points)
        with pytest.raises(nf.InputError, match=r"refpts\.txt does not lie on this head"):
            nf.read_head(folder)
    listed.unlink()
    with pytest.warns(UserWarning, match=r"refpts\.txt is missing"):
        assert "is missing" in atlas.read_atlas(folder).notes[0]
