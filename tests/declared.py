"""The names that a problem declares."""

from fracopt._modelling.problem import statement_of


def names(p, kind=None):
    statement = statement_of(p)
    kinds = {unknown.name: unknown.kind for unknown in statement.unknowns}
    kinds |= {constraint.name: "constraint" for constraint in statement.constraints}
    return [name for name in kinds if kind in (None, kinds[name])]


# The catalogue's small problems, which every solver must manage on a coarse grid.
TEXTBOOK = [
    *("above_one", "bang_bang", "bessel", "isoperimetric", "minimum_time", "mixed_order"),
    *("obstacle", "paper_1", "paper_2", "paper_3", "regulator", "saturated_regulator"),
    *("transfer", "two_sided"),
]
