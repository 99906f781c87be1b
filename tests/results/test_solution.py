import csv

import numpy as np
import pytest

import fracopt as fo
from fracopt._results.files import write_csv

NAMES = ["=SUM(A1)", 'a, "b"', "$x_{ $", "θ \\q", "_hidden"]


@pytest.fixture(scope="module")
def awkward():
    p = fo.Problem(0, 1)
    controls = [p.control(name, upper=0.5) for name in NAMES]
    p.minimize(sum(fo.integral((u - p.t) ** 2) for u in controls) + (p.variable("k") - 2) ** 2)
    p.set_exact({controls[0]: fo.minimum(p.t, 0.5)})
    return fo.solve(p, fo.GrunwaldLetnikov(5))


@pytest.mark.parametrize("method", [fo.GrunwaldLetnikov(10), fo.Trapezoidal(10, 2), None])
def test_values_have_the_shape_of_their_times(method):
    p = fo.models.build("regulator")
    before, x = str(p), p["x"]
    sol = fo.solve(p, method)
    assert str(p) == before
    assert (sol.t[0], sol.t[-1]) == (0, 1) and (np.diff(sol.t) > 0).all()
    np.testing.assert_allclose(sol.value(x), sol.value(x, sol.t), atol=1e-9)
    assert type(sol.value(x, 0.3)) is type(sol.value(fo.at(x, 0.3))) is type(sol.objective) is float
    assert sol.value(x, np.zeros((2, 3))).shape == (2, 3)
    assert sol.value(fo.integral(x**2 + p["u"] ** 2) / 2) == pytest.approx(sol.objective)
    assert "optimal" in repr(sol) and "<table>" in sol._repr_html_()


def test_a_solution_refuses_what_is_not_its_own():
    p = fo.models.build("regulator")
    sol = fo.solve(p, fo.GrunwaldLetnikov(10))
    for mistake, cause in (
        (lambda: sol.value(p["x"], 1.5), "outside the horizon"),
        (lambda: sol.value(p["x"], np.nan), "outside the horizon"),
        (lambda: sol.value("y"), "no unknown is named"),
        (lambda: sol.value(fo.models.build("regulator")["x"]), "another problem"),
        (lambda: sol.value(p.control("late")), "declared after"),
        (lambda: sol.multiplier(p.subject_to(p["u"] <= 1)), "not part of"),
        (lambda: sol.multiplier(p["u"] <= 1), "subject_to returned"),
        (lambda: sol.plot("figure.xyz"), r"\.png"),
    ):
        with pytest.raises(fo.ModelError, match=cause):
            mistake()


def test_names_stay_text_in_csv(awkward, tmp_path):
    awkward.to_csv(tmp_path / "out.csv")
    with open(tmp_path / "out.csv", encoding="utf-8", newline="") as file:
        header, *rows = csv.reader(file)
    assert header == ["t", "'=SUM(A1)", *NAMES[1:], "k"]
    table = np.array(rows, dtype=float)
    assert (table[:, 1] == awkward.value(NAMES[0])).all()
    np.testing.assert_allclose(table[-1], [1, *[0.5] * 5, 2])


def test_plots_show_names_bounds_and_the_exact_solution(awkward, tmp_path):
    figure = awkward.plot(tmp_path / "out.png")
    assert [axes.get_ylabel().replace(r"\$", "$") for axes in figure.axes] == NAMES
    assert [line.get_label() for line in figure.axes[0].lines] == ["computed", "exact", "bound"]
    assert figure.axes[0].get_xlabel() == "t"
    assert (tmp_path / "out.png").read_bytes().startswith(b"\x89PNG")


def test_a_failed_write_leaves_the_old_file(tmp_path):
    target = tmp_path / "out.csv"
    target.write_text("precious")
    with pytest.raises(ZeroDivisionError):
        write_csv(target, ["a"], ([1 / k] for k in (1, 0)))
    assert target.read_text() == "precious" and list(tmp_path.iterdir()) == [target]
