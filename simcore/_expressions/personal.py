"""The names of a model of people: traits, contacts, and the time since something happened."""

from dataclasses import dataclass, field

from simcore._errors import InputError, listing, unknown
from simcore._expressions.functions import OPERATORS
from simcore._expressions.parser import Syntax
from simcore._expressions.scope import Scope, label_of
from simcore._expressions.tree import Node, make, number, symbol, symbols

# The kinds of symbol that have a value for each person.
PERSONAL = frozenset({"trait", "contact", "since", "flag"})


@dataclass
class PeopleScope(Scope):
    """Personal names can be defined anywhere, but read only in a scope that is `of_person`.

    Attributes:
        layers: The names of the layers of contacts.
        contacts: The layer and the operand behind each symbol that a `mix` of a layer became.
        labels: Those of each trait that is compared with labels, and is no stratum.
        timed: What `since` takes.
        faults: Names that cannot be used as numbers, and why.
    """

    of_person: bool = False
    layers: tuple[str, ...] = ()
    contacts: dict[Node, tuple[str, Node]] = field(default_factory=dict)
    labels: dict[str, tuple[str, ...]] = field(default_factory=dict)
    timed: tuple[str, ...] = ()
    faults: dict[str, str] = field(default_factory=dict)

    def resolve(self, tree: Syntax) -> Node:
        node = super().resolve(tree)
        if not self.of_person and node.uses & PERSONAL:
            raise InputError(
                f"it uses {self.describe(node)}, which differs from person to person. That can "
                "stand only in transitions, responses and traits, and not inside total()."
            )
        return node

    def describe(self, node: Node) -> str:
        """One of the personal things in an expression."""
        leaf = next(each for each in symbols([node]) if each.uses & PERSONAL)
        kind, name = leaf.value
        if kind == "contact":
            return f"mix({self.contacts[leaf][0]}, ...)"
        return {"trait": "the trait {!r}", "since": "since({})"}.get(kind, "{!r}").format(name)

    def _reads_own_arguments(self, piece: Syntax) -> bool:
        return (piece.kind, piece.value) == ("call", "since") or super()._reads_own_arguments(piece)

    def _name(self, name: str) -> Node:
        if name in self.faults and name not in self.names:
            raise InputError(self.faults[name])
        if name in self.layers and name not in self.names:
            raise InputError(f"{name!r} is a layer of contacts. Write mix({name}, ...).")
        if name == "N" and name not in {*self.names, *self.matrices, *self.derived_matrices}:
            raise InputError(
                "unknown name 'N'. Declare the number of people as a parameter, or write "
                "mix(layer, 1) for the number of a person's contacts."
            )
        return super()._name(name)

    def _across_strata(self, piece: Syntax) -> Node:
        named = [arg.value for arg in piece.args if arg.kind == "name"]
        first = piece.args[0].value if piece.args and piece.args[0].kind == "name" else None
        if piece.kind == "operator" and named and named[0] in self.labels:
            return self._compared(piece, named[0])
        if piece.kind == "operator" and named and self._is_number_trait(named[0]):
            raise InputError(
                f"the trait {named[0]!r} has numbers, in which true and false are 1 and 0. "
                "Compare it with one, without quotes."
            )
        if piece.kind == "call" and piece.value == "since":
            if first is None or len(piece.args) != 1 or piece.keywords:
                raise InputError("write since(X), where X is a compartment or a response.")
            if first not in self.timed:
                raise unknown("compartment or response", first, self.timed)
            return symbol("since", first)
        if piece.kind == "call" and piece.value == "mix":
            if piece.args and piece.args[0].kind == "label":
                raise InputError("write mix(layer, x), with no quotes around the layer's name.")
            if first in self.layers:
                return self._contact(piece, first)
            if first and first not in {*self.matrices, *self.derived_matrices}:
                raise unknown("layer of contacts", first, [*self.layers, *self.matrices])
        node = super()._across_strata(piece)
        if (piece.kind, piece.value) == ("call", "total") and node.op != "total":
            node = make("total", (node,), None, frozenset())  # which marks it as a count
        if node.uses & PERSONAL:
            raise InputError(
                f"{self.describe(node)} differs from person to person, so it cannot be summed "
                'over strata. Use a layer of everyone, { groups = "all" }, and mix() over that.'
            )
        return node

    def _is_number_trait(self, name: str) -> bool:
        return name in self.names and self.names[name] is symbol("trait", name)

    def _compared(self, piece: Syntax, trait: str) -> Node:
        text = label_of(next(arg for arg in piece.args if arg.kind == "label"))
        if text not in self.labels[trait]:
            raise unknown(f"{trait} label", text, self.labels[trait])
        position = number(self.labels[trait].index(text))
        return OPERATORS[piece.value](symbol("trait", trait), position)

    def _contact(self, piece: Syntax, layer: str) -> Node:
        if len(piece.args) != 2 or piece.keywords:
            raise InputError(f"write mix(layer, x). The layers: {listing(self.layers)}.")
        contact = layer, self._resolve(piece.args[1])
        if "matrix" in contact[1].uses:
            raise InputError("a matrix cannot be summed over contacts. Make a layer of it.")
        for node, known in self.contacts.items():
            if known == contact:
                return node
        node = symbol("contact", str(len(self.contacts)))
        self.contacts[node] = contact
        return node
