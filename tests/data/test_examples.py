"""The example data sets, and the download of the CDC file from a server on loopback."""

import gzip
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer

import pytest
from support import free_port

import m5c
from m5c.data.examples import download


@pytest.fixture
def server(shared, tmp_path, monkeypatch):
    """The CDC file on loopback. Set `body` to serve something else under the full length."""
    whole = gzip.decompress((shared / "cdc_diabetes.csv.gz").read_bytes())

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            httpd.hits += 1
            if httpd.hits <= httpd.failures:
                return self.send_error(503)
            self.send_response(200)
            self.send_header("Content-Length", str(len(whole)))
            self.end_headers()
            self.wfile.write(httpd.body)

    with HTTPServer(("127.0.0.1", 0), Handler) as httpd:
        httpd.body = whole
        httpd.hits = 0
        httpd.failures = 0
        threading.Thread(target=httpd.serve_forever, daemon=True).start()
        monkeypatch.setattr(download, "CDC_URL", f"http://127.0.0.1:{httpd.server_port}/data.csv")
        monkeypatch.setattr(download, "_BACKOFF_FACTOR", 0)
        monkeypatch.setenv("NO_PROXY", "127.0.0.1")
        monkeypatch.setenv("M5C_DATA_DIR", str(tmp_path))
        yield httpd
        httpd.shutdown()


def test_cdc_is_downloaded_once(server, monkeypatch):
    monkeypatch.delenv("M5C_PROGRESS")
    for _ in range(2):
        assert m5c.datasets.load("cdc").frame.shape == (253_680, 22)
    assert server.hits == 1


@pytest.mark.parametrize("spoil", [lambda body: body[:99_999], lambda body: body[:-2] + b"9\n"])
def test_a_bad_download_leaves_nothing(server, tmp_path, spoil):
    server.body = spoil(server.body)
    with pytest.raises(m5c.InputError, match="Could not download"):
        m5c.datasets.load("cdc")
    assert not list(tmp_path.iterdir())


def test_a_busy_server_is_tried_again_and_its_status_is_given(server, tmp_path):
    server.failures = 5
    with pytest.raises(m5c.InputError, match="HTTP 503"):
        m5c.datasets.load("cdc")
    (tmp_path / "usual").touch()
    assert download.cdc_file().stat().st_mode == (tmp_path / "usual").stat().st_mode
    assert server.hits == 6


def test_offline_it_says_which_file_to_put_where(tmp_path, monkeypatch):
    monkeypatch.setattr(download, "CDC_URL", f"http://127.0.0.1:{free_port()}/data.csv")
    monkeypatch.setattr(download, "_BACKOFF_FACTOR", 0)
    monkeypatch.setenv("NO_PROXY", "127.0.0.1")
    monkeypatch.setenv("M5C_DATA_DIR", str(tmp_path))
    with pytest.raises(m5c.InputError) as error:
        m5c.datasets.load("cdc")
    assert download.CDC_URL in str(error.value)
    assert str(tmp_path / "cdc_diabetes.csv") in str(error.value)


def test_a_wrong_file_is_refused_and_kept():
    with pytest.raises(m5c.InputError, match="checksum"):
        m5c.datasets.load("cdc")
    assert (download.data_dir() / "cdc_diabetes.csv").exists()


@pytest.mark.parametrize(
    ("name", "n_rows", "n_treated"),
    [("nhefs", 1566, 403), ("nsw_cps", 16_177, 185), ("hyb20var_confounded", 20_000, 200)],
)
def test_the_examples_have_their_published_sizes(name, n_rows, n_treated):
    data = m5c.datasets.load(name)
    assert len(data.frame) == n_rows
    assert data.frame[data.treatment].sum() == n_treated


def test_the_experiment_has_its_published_estimate():
    assert round(m5c.datasets.load("nsw_cps").experiment_att) == 1794


def test_another_seed_gives_another_table():
    assert not m5c.datasets.load("tutoring", 1).frame.equals(m5c.datasets.load("tutoring").frame)


@pytest.mark.parametrize("name", m5c.datasets.NAMES)
def test_the_dictionary_describes_every_column(request, name):
    data = request.getfixturevalue("cdc") if name == "cdc" else m5c.datasets.load(name)
    dictionary = data.dictionary.set_index("column")
    assert sorted(dictionary.index) == sorted(data.frame.columns)
    assert dictionary.loc[[data.treatment, data.outcome], "role"].tolist() == ["treatment", "outcome"]
    assert (dictionary != "").all(axis=None)
    for column in dictionary.index[dictionary["unit or coding"].str.startswith("1 = ")]:
        assert set(data.frame[column]) == {0, 1}
