"""From a recording to the instructions that compute whitened residuals and their Jacobian."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from nrstats_accessors.fitting.models.tracing import Node, Recorder, Recording, Tracer
from nrstats_accessors.kernels.fitting.tape import BROADCAST, INSTRUCTION, OPERATIONS, Tape
from nrstats_accessors.propagation.duals import Dual, as_dual

# Gives residuals, before their weights, from the model's values, y and any binomial trials.
ResidualFunction = Callable[[Any, Any, Any], Any]

_INPUTS = ("x", "y", "trials", "weight")
_BY_UNIFORM = {"add": "shift", "multiply": "scale"}
_SMALL_EXPONENTS = frozenset(halves / 2 for halves in range(-16, 17))
_LEAVES = (*_INPUTS, "parameter", "constant")


@functools.lru_cache(maxsize=256)
def tape_of(recording: Recording, free: tuple[int, ...], residuals: ResidualFunction) -> Tape:
    """The tape for the derivatives by the `free` parameters, and then the residuals."""
    lowering = _Lowering()
    y, trials, weight = (lowering.node(name, 0) for name in _INPUTS[1:])
    found = as_dual(residuals(_dual_of(recording, lowering, free), Dual(y), Dual(trials)))
    columns = [weight * -found.slopes.get(str(j), 0.0) for j in free]
    outputs = [lowering.place_of(part) for part in (*columns, weight * found.value)]
    # Each needs a register to itself, even if it equals another.
    one = lowering.place_of(1.0)
    for k in range(len(outputs)):
        while outputs[k] in outputs[:k]:
            outputs[k] = lowering.node("multiply", outputs[k], one).place
    return _assembled(tuple(lowering.places), lowering.varies, outputs, free)


@functools.lru_cache(maxsize=256)
def linear_parameters(recording: Recording, among: tuple[int, ...]) -> tuple[int, ...]:
    """Parameters in which the model is jointly linear: their derivatives hold none of them."""
    lowering = _Lowering()
    slopes = _dual_of(recording, lowering, among).slopes
    places = {j: lowering.place_of(slopes.get(str(j), 0.0)) for j in among}
    uses: list[frozenset[int]] = []
    for node in lowering.places:
        own = frozenset(node[1:] if node[0] == "parameter" else ())
        uses.append(own.union(*(uses[k] for k in _operands(node))))
    linear: list[int] = []
    for j in among:
        # A parameter with no derivative may still have an effect, as the place of a step has.
        if str(j) not in slopes or not uses[places[j]].isdisjoint([*linear, j]):
            continue
        if all(j not in uses[places[k]] for k in linear):
            linear.append(j)
    return tuple(linear)


def _dual_of(recording: Recording, lowering: "_Lowering", free: tuple[int, ...]) -> Dual:
    inputs = [node for node in recording.nodes if node[0] in ("x", "parameter")]
    x = [Dual(lowering.node(*node)) for node in inputs if node[0] == "x"]
    params = [
        Dual(lowering.node(name, j), {str(j): 1.0} if j in free else None)
        for name, j in inputs
        if name == "parameter"
    ]
    with np.errstate(all="ignore"):
        return as_dual(recording(x, params))


class _Lowering(Recorder):
    """Records each function in terms of the kernel's operations, leaving out needless ones.

    A comparison or a floor may follow any of them, so no shortcut may change a single bit.
    """

    most_nodes = np.inf

    def __init__(self) -> None:
        super().__init__()
        self._negated: dict[int, Tracer] = {}
        self.varies: list[bool] = []  # Whether each node differs from point to point.

    def node(self, *node: Any) -> Tracer:
        tracer = super().node(*node)
        if tracer.place == len(self.varies):
            self.varies.append(node[0] in _INPUTS or any(self.varies[k] for k in _operands(node)))
        return tracer

    def _is_uniform(self, operand: Any) -> bool:
        return not isinstance(operand, Tracer) or not self.varies[operand.place]

    def place_of(self, operand: Any) -> int:
        if isinstance(operand, Tracer) and operand.place in self._negated:
            place = self._negated[operand.place].place
            name = "scale" if self.varies[place] else "multiply"
            return self.node(name, place, super().place_of(-1.0)).place
        return super().place_of(operand)

    def apply(self, function: Any, *operands: Any) -> Any:
        name = function if isinstance(function, str) else function.__name__
        operands = tuple(v if isinstance(v, Tracer) else np.float64(v) for v in operands)
        if name == "negative":
            return self._negative(*operands)
        if name == "where" and not isinstance(operands[0], Tracer):
            return operands[1] if operands[0] else operands[2]
        if name in _REWRITTEN:
            return _REWRITTEN[name](*operands)
        if name in ("add", "subtract", "multiply", "divide", "power"):
            simpler = self._simplified(name, *operands)
            if simpler is not None:
                return simpler
        if name in _BY_UNIFORM and sum(map(self._is_uniform, operands)) == 1:
            varying, uniform = sorted(operands, key=self._is_uniform)
            return self.node(_BY_UNIFORM[name], self.place_of(varying), self.place_of(uniform))
        return self.node(name, *map(self.place_of, operands))

    def _negative(self, a: Tracer) -> Tracer:
        """A sign costs nothing until it is needed, and most of them cancel before that."""
        if a.place in self._negated:
            return self._negated[a.place]
        negative = self.node("negative", a.place)
        self._negated[negative.place] = a
        return negative

    def _simplified(self, name: str, a: Any, b: Any) -> Any:
        first, second = (None if isinstance(part, Tracer) else float(part) for part in (a, b))
        minus_a, minus_b = (isinstance(v, Tracer) and v.place in self._negated for v in (a, b))
        uniform_a, uniform_b = self._is_uniform(a), self._is_uniform(b)
        if name in ("multiply", "divide"):
            if second in (1, -1):
                return a if second == 1 else -a
            if name == "multiply" and first in (1, -1):
                return b if first == 1 else -b
            if uniform_a != uniform_b:
                # The operand that is worked out only once takes any sign.
                if minus_b if uniform_a else minus_a:
                    return self.apply(name, -a, -b)
            elif minus_a or minus_b:
                return -(self.apply(name, -a, b) if minus_a else self.apply(name, a, -b))
        elif name == "power":
            if second in _SMALL_EXPONENTS and (second in (0, 1, 2) or not uniform_a):
                return _small_power(a, second)
        elif minus_b:
            return a - (-b) if name == "add" else a + (-b)
        return None


def _small_power(a: Any, exponent: float) -> Any:
    """NumPy itself takes a root or a reciprocal for ½ and -1. The rest are good to a few ulp."""
    if exponent in (0.5, -1):
        return np.sqrt(a) if exponent == 0.5 else 1 / a
    if exponent % 1:  # Unlike the root, these are positive at -0 and -∞.
        a = np.where(a == -np.inf, np.inf, a + 0.0)
    power = _product(a, abs(exponent))
    if exponent >= 0:
        return power
    return np.where(abs(power) == np.inf, _product(1 / a, -exponent), 1 / power)


def _product(a: Any, times: float) -> Any:
    if times <= 1:
        return a if times == 1 else np.sqrt(a) if times else 1.0
    return np.square(_product(a, times / 2)) if times % 2 == 0 else a * _product(a, times - 1)


def _either(a: Any, b: Any) -> Any:
    if any(not isinstance(part, Tracer) and part for part in (a, b)):
        return 1.0
    return np.where(a, 1.0, np.where(b, 1.0, 0.0))


def _operation(name: str, *operands: Any) -> Any:
    """One of the kernel's operations, as it stands."""
    recorder = next(part.recorder for part in operands if isinstance(part, Tracer))
    return recorder.node(name, *map(recorder.place_of, operands))


def _cosh(a: Any) -> Any:
    root = np.exp(abs(a) / 2)  # Its square would overflow too soon.
    return root * (0.5 * root) + 0.5 / (root * root)


# Truth values are 0 and 1.
_REWRITTEN: dict[str, Callable[..., Any]] = {
    "positive": lambda a: a,
    "float_power": lambda a, b: _operation("power", a, b),
    "square": lambda a: a * a,
    "reciprocal": lambda a: 1 / a,
    **dict.fromkeys(("absolute", "fabs"), lambda a: np.where(a > 0, a, 0 - a)),
    "sign": lambda a: np.where(a > 0, 1.0, np.where(a < 0, -1.0, a + 0.0)),
    "maximum": lambda a, b: np.where((a > b) + np.isnan(a), a, b),
    "minimum": lambda a, b: np.where((a < b) + np.isnan(a), a, b),
    "ceil": lambda a: -np.floor(-a),
    "trunc": lambda a: np.where(a < 0, np.ceil(a), np.floor(a)),
    "exp2": lambda a: 2.0**a,
    "logaddexp": lambda a, b: np.maximum(a, b) + np.log1p(np.where(a == b, 1, np.exp(-abs(a - b)))),
    "tan": lambda a: np.sin(a) / np.cos(a),
    "arcsin": lambda a: np.arctan2(a, np.sqrt((1 - a) * (1 + a))),
    "arccos": lambda a: np.arctan2(np.sqrt((1 - a) * (1 + a)), a),
    "arctan": lambda a: np.arctan2(a, 1.0),
    "sinh": lambda a: np.tanh(a) * _cosh(a),
    "cosh": _cosh,
    "arccosh": lambda a: np.arcsinh(np.sqrt(a - 1) * np.sqrt(a + 1)),
    "arctanh": lambda a: (np.log1p(a) - np.log1p(-a)) / 2,
    **dict.fromkeys(("radians", "deg2rad"), lambda a: a * (np.pi / 180)),
    **dict.fromkeys(("degrees", "rad2deg"), lambda a: a * (180 / np.pi)),
    "expit": lambda a: 1 / (1 + np.exp(-a)),
    "ndtr": lambda a: _operation("erfc", -a * np.sqrt(0.5)) * 0.5,
    "greater": lambda a, b: np.less(b, a),
    "less_equal": lambda a, b: np.less(a, b) + np.equal(a, b),
    "greater_equal": lambda a, b: np.less_equal(b, a),
    "not_equal": lambda a, b: 1 - np.equal(a, b),
    "isnan": lambda a: a != a,
    "isfinite": lambda a: abs(a) < np.inf,
    "logical_not": lambda a: a == 0,
    **dict.fromkeys(("bitwise_or", "logical_or"), _either),
    "logical_and": lambda a, b: np.where(a, np.where(b, 1.0, 0.0), 0.0),
}


def _operands(node: Node) -> tuple[int, ...]:
    return () if node[0] in _LEAVES else node[1:]


def _assembled(
    nodes: tuple[Node, ...], varies: list[bool], outputs: list[int], free: tuple[int, ...]
) -> Tape:
    """Keep the nodes that the outputs need. What depends on no point is computed just once."""
    operands = list(map(_operands, nodes))
    last_use, everywhere = dict.fromkeys(outputs, len(nodes)), set(outputs)
    for place in reversed(range(len(nodes))):
        if place in last_use:
            last_use |= {k: place for k in operands[place] if k not in last_use}
            if varies[place] and nodes[place][0] not in _BY_UNIFORM.values():
                everywhere.update(operands[place])

    of_values = {outputs[-1]}
    for place in reversed(range(len(nodes))):
        of_values.update(operands[place] if place in of_values else ())

    program: list[tuple[int, ...]] = []
    constants: list[float] = []
    register: dict[int, int] = {}
    spare: list[int] = []
    count = len(outputs)
    for place in sorted(last_use):
        name, *arguments = nodes[place]
        if name == "constant":
            constants.append(float.fromhex(arguments[0]))
            arguments = [len(constants) - 1]
        elif name not in _LEAVES:
            arguments = [register[k] for k in arguments]
        # A result never takes the register of its operand, which would stop the vector loops.
        out = outputs.index(place) if place in outputs else spare.pop() if spare else count
        register[place] = out
        count = max(count, out + 1)
        wide = varies[place] or (name in _LEAVES and place in everywhere)
        a, b, c = (*arguments, 0, 0)[:3]
        program.append((OPERATIONS.index(name), out, a, b, c, wide, place not in of_values))
        if place in everywhere and not wide:
            program.append((BROADCAST, out, out, 0, 0, True, False))
        spare += [register[k] for k in set(operands[place]) if last_use[k] == place]
    count += 1  # The kernel keeps a register for itself.
    return Tape(np.array(program, INSTRUCTION), np.array(constants), np.array(free, int), count)
