import hashlib
import threading
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer

import pytest
from projects import free_port
from recordings import make_raw, save

pytestmark = pytest.mark.usefixtures("undrawn")


@pytest.fixture
def host(tmp_path):
    """A local stand-in for PhysioNet: its URL, its folder, and the paths asked of it."""
    folder, asked = tmp_path / "host", []
    folder.mkdir()
    lines = ["0" * 64 + " README.txt"]
    for seed, name in enumerate(f"Subject0{s}_{part}.edf" for s in (0, 1) for part in (1, 2)):
        content = save(make_raw(seed), folder / name).read_bytes()
        lines.append(f"{hashlib.sha256(content).hexdigest()} {name}")
    (folder / "SHA256SUMS.txt").write_text("\n".join(lines))

    class Handler(SimpleHTTPRequestHandler):
        def log_message(self, *arguments):
            asked.append(self.path)

    with ThreadingHTTPServer(("127.0.0.1", 0), partial(Handler, directory=folder)) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield f"data.url=http://127.0.0.1:{server.server_port}", folder, asked
        server.shutdown()


def test_only_the_wanted_files_are_downloaded_and_only_once(project, host):
    url, _, asked = host
    for _ in range(2):
        project.call("run", "data=eegmat", url, "data.subjects=[1]", "output_dir=out")
    assert asked == ["/SHA256SUMS.txt", "/Subject01_1.edf", "/Subject01_2.edf"]
    assert project.table("out/scores.csv")["subject"].tolist() == ["01"]


def test_a_damaged_download_is_refused_and_not_kept(project, host):
    url, folder, _ = host
    (folder / "Subject00_2.edf").write_bytes(b"damaged")
    message = project.refused("run", "data=eegmat", url, "data.download_dir=got")
    assert "Subject00_2.edf" in message
    assert "checksum" in message
    assert not (project.folder / "got/Subject00_2.edf").exists()


def test_an_unreachable_host_points_to_data_root(project):
    assert "data.root=" in project.refused(
        "run", "data=eegmat", f"data.url=http://127.0.0.1:{free_port()}"
    )


@pytest.mark.slow
def test_real_scores_reach_the_stock_pipelines(project, real_data):
    project.call("run", "data=eegmat", f"data.root={real_data / 'eegmat'}", "output_dir=out")
    assert project.table("out/scores.csv")["balanced_accuracy"].mean() >= 0.975 - 0.02
    assert [len(run.outputs.model_outputs) for run in project.runs("subject")] == [1] * 18
