import io
import pickle
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pytest

import fracopt as fo

KEPT = Path(__file__).parent / "data"
METHODS = [fo.Spectral(1e-5), fo.GrunwaldLetnikov(30), fo.Trapezoidal(30, 2)]


def model():
    p = fo.Problem(0, fo.Free(2, 1, 3))
    x = p.state("=θ", size=2, initial=[p.parameter("start", 1), 0])
    u, w = p.control("u"), p.control("w", hold=2, lower=-0.05)
    p.subject_to(fo.caputo(x, [0.7, 1]) == [u - x[0], x[0] + w], name="dynamics")
    p.subject_to(u >= -0.3, name="limit")
    p.minimize(fo.integral(x @ x + u**2 + w**2) + (p.tf - 2) ** 2)
    return p


@pytest.mark.parametrize("method", METHODS)
def test_a_loaded_or_pickled_result_is_as_before(method, tmp_path):
    p = model()
    sol = fo.solve(p, method)
    sol.save(tmp_path / "result")
    t = np.linspace(0, sol.t[-1], 333)
    for kept in (
        fo.load(tmp_path / "result"),
        pickle.loads(pickle.dumps(fo.load(tmp_path / "result"))),
    ):
        assert (kept.objective, kept.status, kept.stats) == (sol.objective, sol.status, sol.stats)
        assert kept.violations() == sol.violations() and np.array_equal(kept.t, sol.t)
        for e in ("=θ", "u", "w", "tf", p["start"] * p["u"] ** 2 + p.t):
            np.testing.assert_allclose(kept.value(e, t), sol.value(e, t), atol=1e-9)
        for name in ("dynamics", "limit", "w", "tf"):
            np.testing.assert_allclose(kept.multiplier(name, t), sol.multiplier(name, t), atol=1e-9)
        assert kept.end_multipliers("=θ[0]") == sol.end_multipliers("=θ[0]")
    assert fo.solve(model(), method, guess=kept).objective == pytest.approx(sol.objective, rel=1e-5)
    assert list(kept.to_frame()) == ["t", "=θ[0]", "=θ[1]", "u", "w"]
    assert len(kept.plot().axes) == 4


def test_the_first_format_still_opens():
    sol, fit = fo.load(KEPT / "solution_1.npz"), fo.load(KEPT / "fit_1.npz")
    now, t = fo.solve(model(), METHODS[0]), [0.1, 1.0]
    assert (sol.status, sol.value("start")) == ("optimal", 1)
    for name in ("=θ", "u", "w", "tf"):
        np.testing.assert_allclose(sol.value(name, t), now.value(name, t), atol=1e-3)
    np.testing.assert_allclose(
        sol.multiplier("dynamics", t), now.multiplier("dynamics", t), atol=1e-3
    )
    assert fit.value("k") == pytest.approx(0.499, abs=1e-3) and 0 < fit.stderr("k") < 0.01
    assert fit.value("x", 2) == pytest.approx(np.exp(-2 * fit.value("k")), abs=1e-8)
    assert len(fit.plot().axes) == 2


def archive(**arrays):
    buffer = io.BytesIO()
    np.savez(buffer, **arrays)
    return buffer.getvalue()


def test_a_bad_file_gets_a_clear_error(tmp_path):
    whole = (KEPT / "solution_1.npz").read_bytes()
    later = np.frombuffer(b'{"format": "fracopt result", "version": 99}', np.uint8)
    for content, message in (
        (whole[: len(whole) // 2], "damaged or cut short"),
        (whole[:500] + b"x" + whole[501:], "damaged"),
        (b"", "not a result"),
        (pickle.dumps([1]), "not a result"),
        (archive(x=np.ones(3)), "not a result"),
        (archive(header=np.array([print], dtype=object)), "damaged"),
        (archive(header=later), "later version"),
    ):
        (tmp_path / "bad.npz").write_bytes(content)
        with pytest.raises(fo.ModelError, match=message):
            fo.load(tmp_path / "bad.npz")


def test_a_failed_write_leaves_the_old_file_whole(tmp_path, monkeypatch):
    def fail(path, content):
        path.write_text("half")
        raise OSError("the disk is full")

    (tmp_path / "result.npz").write_text("old")
    monkeypatch.setattr(Path, "write_bytes", fail)
    with pytest.raises(OSError, match="full"):
        fo.load(KEPT / "solution_1.npz").save(tmp_path / "result.npz")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


def test_several_results_share_a_figure(tmp_path):
    p = fo.models.build("rod", cells=50)
    runs = {
        label: fo.simulate(p, {"u": u}, fo.GrunwaldLetnikov(5)) for label, u in (("_$a", 0), (2, 1))
    }
    figure = fo.plot(runs, tmp_path / "both.png")
    assert [axes.get_ylabel() for axes in figure.axes] == ["x", "u"]
    assert [text.get_text().strip() for text in figure.legends[0].texts] == [r"_\$a", "2"]
    own, axes = plt.subplots(2)
    assert fo.plot(runs, show={"mean": np.mean(p["x"]), "end": "x[0]"}, axes=axes) is own
    assert [len(each.lines) for each in axes] == [2, 2]
    with pytest.raises(fo.ModelError, match="no unknown is named 'y'"):
        fo.plot(runs, show="y")
