"""Setting the count of a compartment that has stages."""

from simcore._expressions.tree import Node, apply, number


def restaged(parts: list[Node], count: Node, offset: Node | None) -> list[Node]:
    """Each stage's new count. Those added enter the first, and all lose in proportion.

    Whole counts are rounded at random, by a uniform `offset`.
    """
    total = sum(parts[1:], parts[0])
    grows, passed, given = apply("less_equal", total, count), number(0), number(0)
    new: list[Node] = []
    for part in parts:
        passed = passed + part
        upto = passed / total * count
        if part is parts[-1]:
            upto = count
        elif offset:
            upto = apply("floor", upto + offset)
        new.append(apply("where", grows, part if new else part + (count - total), upto - given))
        given = upto
    return new
