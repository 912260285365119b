"""The probability that constant strokes flip a two-level system.

With H = h·σ/2, a stroke turns the Bloch vector about the field h by the angle Ωτ, where Ω = |h|.
Rotations are multiplied as unit quaternions (q0, q). One that starts along the unit vector a is
found opposite to the unit vector b with the probability

    P = (1 − a·b)/2 + |q|² a·b − (q·a)(q·b) − q0 q·(a × b).
"""

from collections.abc import Mapping, Sequence
from itertools import combinations
from typing import NamedTuple

import sympy as sp

from effluct.symbolic.rewrite.glossary import Glossary
from effluct.symbolic.rewrite.shorten import product, shortest, total
from effluct.symbolic.thermalised.closed.hamiltonian import Polar, StrokeHamiltonian
from effluct.symbolic.thermalised.closed.segments import UnitarySegment, joined

Quaternion = Sequence[sp.Expr]


class BlochField(NamedTuple):
    """The field h: the gap between the bare levels, and the terms of ⟨upper|H|lower⟩."""

    gap: sp.Expr
    terms: Sequence[Polar]

    def transverse_dot(self, other: "BlochField") -> sp.Expr:
        pairs = ((x, y) for x in self.terms for y in other.terms)
        return sp.Add(*(4 * a * b * sp.cos(p - q) for (a, p), (b, q) in pairs))

    @property
    def size(self) -> sp.Expr:
        """|h|. Without a coherent term it is the gap, with its sign."""
        return sp.sqrt(self.gap**2 + self.transverse_dot(self)) if self.terms else self.gap

    def vector(self, origin: sp.Expr) -> sp.Matrix:
        """Its components, with the x axis at the phase `origin`."""
        x = sp.Add(*(2 * size * sp.cos(phase - origin) for size, phase in self.terms))
        y = sp.Add(*(2 * size * sp.sin(origin - phase) for size, phase in self.terms))
        return sp.Matrix([x, y, self.gap])


def field_of(H: StrokeHamiltonian, upper: int) -> BlochField:
    """`upper` is the number of the state that counts as the upper one."""
    terms = [(size, phase if upper else -phase) for size, phase in H.terms.get((1, 0), [])]
    return BlochField(shortest(H.energies[upper] - H.energies[1 - upper]), terms)


class _Axis(NamedTuple):
    """The direction of the field in one stroke."""

    field: BlochField
    size: sp.Expr
    label: str


class Rotations:
    """Of the segments, whose strokes are constant. `gaps` is |h| in the thermalising strokes."""

    def __init__(
        self,
        segments: Sequence[UnitarySegment],
        upper: int,
        gaps: Mapping[int, sp.Expr],
        labels: Mapping[int, str],
        names: Glossary,
    ) -> None:
        self._names = names
        drives = {k: H for segment in segments for k, H in segment.drives.items()}
        fields = {k: field_of(H, upper) for k, H in drives.items()}
        sizes = {k + 1: field.size for k, field in sorted(fields.items())}
        sizes = names.per_stroke(sizes, "Omega W", "Rabi frequency")
        self._angles = {k: product(sp.S.Half, sizes[k + 1], H.duration) for k, H in drives.items()}
        self._axes = {k: _axis(field, sizes[k + 1], str(k + 1)) for k, field in fields.items()}
        for s in segments:
            for k, H in ((s.start, s.first), (s.end, s.last)):
                self._axes[k] = _axis(field_of(H, upper), gaps[k], labels[k])

    def flip(self, segment: UnitarySegment) -> sp.Expr:
        """The probability to go from one level to the other."""
        a, b = self._axes[segment.start], self._axes[segment.end]
        if not segment.drives:
            return product(sp.S.Half, 1 - self._cosine(a, b))
        if len(segment.drives) == 1:
            return self._in_one_stroke(a, min(segment.drives), b)
        origin = _origin([self._axes[k] for k in segment.drives])
        if not (a.field.terms or b.field.terms):
            _, x, y, _ = self._rotation(list(segment.drives), origin)
            return total([x]) ** 2 + total([y]) ** 2
        q0, *rest = self._named(self._rotation(list(segment.drives), origin), [*segment.drives][-1])
        q, u, v = sp.Matrix(rest), *(x.field.vector(origin) / x.size for x in (a, b))
        cosine = self._cosine(a, b)
        turned = total([q.dot(u)]) * total([q.dot(v)]) + q0 * total([q.dot(u.cross(v))])
        return product(sp.S.Half, 1 - cosine) + cosine * (1 - q0**2) - turned

    def _in_one_stroke(self, a: _Axis, stroke: int, b: _Axis) -> sp.Expr:
        """Between the bare levels this is Rabi's formula."""
        axis, angle = self._axes[stroke], self._angles[stroke]
        if not (a.field.terms or b.field.terms):
            strength = total([axis.field.transverse_dot(axis.field)])
            return product(strength, sp.sin(angle) ** 2, axis.size**-2)
        cosine = self._cosine(a, b)
        tilt = cosine - self._cosine(a, axis) * self._cosine(axis, b)
        twist = product(sp.S.Half, self._volume(axis, a, b), sp.sin(2 * angle))
        return product(sp.S.Half, 1 - cosine) + product(tilt, sp.sin(angle) ** 2) - twist

    def _cosine(self, a: _Axis, b: _Axis) -> sp.Expr:
        if a.field == b.field:
            return sp.S.One
        dot = a.field.gap * b.field.gap + a.field.transverse_dot(b.field)
        index = joined(*sorted((a.label, b.label), key=lambda label: (label.isdigit(), label)))
        both = a.field.terms and b.field.terms
        meaning = "cosine between two fields" if both else "cosine of a field's tilt"
        return self._names.name(product(dot, 1 / a.size, 1 / b.size), "c k", meaning, index)

    def _volume(self, *axes: _Axis) -> sp.Expr:
        """The triple product of three directions."""
        terms = []
        for (i, a), (j, b) in combinations(enumerate(axes), 2):
            pairs = ((x, y) for x in a.field.terms for y in b.field.terms)
            area = sp.Add(*(4 * u * v * sp.sin(p - q) for (u, p), (v, q) in pairs))
            terms.append(product((-1) ** (i + j + 1), area, axes[3 - i - j].field.gap))
        value = product(total(terms), *(1 / axis.size for axis in axes))
        index = joined(*(axis.label for axis in axes))
        return self._names.name(value, "v y", "triple product of the fields' directions", index)

    def _rotation(self, strokes: Sequence[int], origin: sp.Expr) -> Quaternion:
        """Through some strokes in a row."""
        angles, name = {k + 1: self._angles[k] for k in strokes}, self._names.per_stroke
        cosines = name({k: sp.cos(x) for k, x in angles.items()}, "C K", "cosine of half the turn")
        sines = {k: sp.sin(x) / self._axes[k - 1].size for k, x in angles.items()}
        sines = name(sines, "S R", "its sine, per unit of the field")
        turns = [
            [cosines[k + 1], *(sines[k + 1] * self._axes[k].field.vector(origin))] for k in strokes
        ]
        whole: Quaternion = _after(turns[1], turns[0])
        for before, turn in zip(strokes[1:], turns[2:], strict=False):
            whole = _after(turn, self._named(whole, before))
        return whole

    def _named(self, rotation: Quaternion, stroke: int) -> Quaternion:
        meaning = "quaternion of the rotation up to a stroke"
        return [
            self._names.name(total([part]), "u r", meaning, f"{axis}{stroke + 1}")
            for axis, part in zip("wxyz", rotation, strict=True)
        ]


def _axis(field: BlochField, size: sp.Expr, label: str) -> _Axis:
    """The bare levels lie along the z axis, whatever their gap is."""
    return (
        _Axis(field, size, label) if field.terms else _Axis(BlochField(sp.S.One, []), sp.S.One, "")
    )


def _origin(axes: Sequence[_Axis]) -> sp.Expr:
    """The first phase. Only differences of phases matter, so it can be taken from all."""
    return next((phase for axis in axes for _, phase in axis.field.terms), sp.S.Zero)


def _after(later: Quaternion, earlier: Quaternion) -> Quaternion:
    a, b = sp.Matrix(later[1:]), sp.Matrix(earlier[1:])
    return [later[0] * earlier[0] - a.dot(b), *(later[0] * b + earlier[0] * a + a.cross(b))]
