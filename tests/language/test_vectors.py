"""Vector models against their scalar spellings, and against NumPy."""

import pickle

import numpy as np
import pytest

import smcpop as smc
from smcpop.language.distribution import Distribution
from smcpop.language.expression import substitute, walk
from smcpop.language.serialisation import same_model


def vector_model(step, size=3, parameters=None, observe=None, **more):
    return smc.Model(
        parameters={"s": [smc.Beta(2, 2)] * size, "a": 0.5, **(parameters or {})},
        initial=lambda p: {"N": np.arange(size) + 5},
        process=smc.Map(lambda x, p, t: {"N": step(x.N, p)}),
        observe=observe or (lambda x, p, t: {"y": smc.Poisson(x.N.sum())}),
        **more,
    )


def _assigned(n, p):
    new = n.copy()
    new[0] = p.s @ n
    new[1:] *= p.a
    return new


def _added_to_zeros(n, p):
    total = np.zeros(3)
    total += n * p.a
    total -= p.a
    return total


AS_IN_NUMPY = [
    lambda n, p: np.array([[0, 2 * p.a, 3], [p.s[0], 0, 0], [0, p.s[1], p.s[2]]]) @ n,
    lambda n, p: [[0, p.a, 3], [1, 0, 0], [0, 1, 0]] @ n,
    lambda n, p: n @ np.outer(p.s, n) / n.sum() - n.mean() + n.max() * n.min() + n.prod(),
    lambda n, p: np.concatenate([[np.dot(p.s, n)], n[:-1]]) + np.append(n[1:], p.a) * n.dot(p.s),
    lambda n, p: np.roll(n, 1) - n[::-1] ** 2 + np.cumsum(n) + np.sum(np.diag(p.s), axis=0),
    lambda n, p: np.where((n > 6) & ~(p.s < 0.3), np.exp(-n), np.sqrt(n)) + (n >= 6).sum(),
    lambda n, p: smc.where(n == 6.5, 1.0, smc.minimum(n, [1, 9, 9])) * smc.expit(p.s) + smc.exp([p.a, 1, n[0]]),
    lambda n, p: np.clip(n, 6, 7) + n // 2 + n % 2 + np.round(n * p.s) + abs(-n) + np.diff(n, prepend=0),
    lambda n, p: p.a * np.array([1.0, 0.0, 2.0]) + np.ones(3) / p.a + np.log(np.array([p.a, p.a, n[1]])),
    lambda n, p: (p.a * np.eye(3) + n[:, None] * p.s[None, :]).T.sum(axis=1),
    _assigned,
    _added_to_zeros,
]


@pytest.mark.parametrize("step", AS_IN_NUMPY)
def test_a_vector_behaves_as_a_numpy_array(step):
    n, s = np.array([5.25, 6.5, 7.75]), np.array([0.2, 0.55, 0.9])
    known = {("parameter", "a"): 0.5}
    known |= {("state", f"N[{i}]"): n[i] for i in range(3)} | {("parameter", f"s[{i}]"): s[i] for i in range(3)}
    found = substitute(vector_model(step)._equations.dynamics.update.values(), known)
    assert found == pytest.approx(step(n, type("P", (), {"a": 0.5, "s": s})), rel=1e-14)


def random_spellings(rng):
    """A random formula of a vector state, and the same formula for element i."""
    size = int(rng.integers(2, 6))
    weights = rng.integers(2, 9, (size, size)) * (rng.random((size, size)) < 0.6)
    weights[:, 0] = 2

    def row(i, terms):
        parts = [float(w) * term for w, term in zip(weights[i], terms, strict=True) if w]
        return sum(parts[1:], parts[0])

    moves = [
        (lambda v, p: v * p.s, lambda v, p, i: v[i] * p[f"s[{i}]"]),
        (lambda v, p: weights @ v, lambda v, p, i: row(i, v)),
        (lambda v, p: smc.log1p(v) + p.a, lambda v, p, i: smc.log1p(v[i]) + p.a),
        (lambda v, p: np.roll(v, 1), lambda v, p, i: v[i - 1]),
        (lambda v, p: v / v.sum(), lambda v, p, i: v[i] / sum(v[1:], v[0])),
        (lambda v, p: smc.Poisson(v), lambda v, p, i: smc.Poisson(v[i])),
        (lambda v, p: smc.Gamma(mean=v + 1, sd=p.a), lambda v, p, i: smc.Gamma(mean=v[i] + 1, sd=p.a)),
        (lambda v, p: smc.where(v > 3, v, p.s), lambda v, p, i: smc.where(v[i] > 3, v[i], p[f"s[{i}]"])),
    ]
    chosen = [moves[k] for k in rng.integers(len(moves), size=4)]

    def whole(n, p):
        for move, _ in chosen:
            n = move(n, p)
        return n

    def by_element(x, p, t):
        v = [x[f"N[{i}]"] for i in range(size)]
        for _, move in chosen:
            v = [move(v, p, i) for i in range(size)]
        return {f"N[{i}]": v[i] for i in range(size)}

    scalar = smc.Model(
        parameters={**{f"s[{i}]": smc.Beta(2, 2) for i in range(size)}, "a": 0.5},
        initial=lambda p: {f"N[{i}]": i + 5 for i in range(size)},
        process=smc.Map(by_element),
        observe=lambda x, p, t: {f"y[{i}]": smc.Poisson(x[f"N[{i}]"]) for i in range(size)},
    )
    return vector_model(whole, size, observe=lambda x, p, t: {"y": smc.Poisson(x.N)}), scalar


@pytest.mark.parametrize("seed", range(40))
def test_a_random_vector_model_is_its_scalar_spelling(seed):
    assert same_model(*random_spellings(np.random.default_rng(seed)))


def test_that_comparison_tells_one_shared_draw_from_independent_ones():
    independent = vector_model(lambda n, p: n + smc.Normal(np.zeros(3), 1))
    assert not same_model(independent, vector_model(lambda n, p: n + smc.Normal(0, 1)))
    assert sum(isinstance(node, Distribution) for node in walk(independent._equations.dynamics.terms)) == 3


def test_results_name_the_elements():
    model = vector_model(lambda n, p: smc.Binomial(n, p.s)).with_parameters(s=[1, 0, smc.Beta(1, 1)])
    paths = smc.simulate(model, [0, 1], paths=4, seed=1)
    assert (model.states, list(paths.parameters)) == (("N[0]", "N[1]", "N[2]"), ["s[2]"])
    assert paths["N"].shape == (4, 2, 3) and paths["N"][0, 1, :2].tolist() == [5, 0] and paths["N[1]"][0, 0] == 6


def test_a_vector_parameter_is_set_whole_by_element_or_all_alike():
    model = vector_model(lambda n, p: p.A @ n, parameters={"A": np.eye(3)})
    assert model.with_parameters(s=0.5).fixed["s[2]"] == 0.5 and model.fixed["A[1,1]"] == 1
    assert list(model.with_parameters({"s[1]": 0.2}).priors) == ["s[0]", "s[2]"]


def test_a_sparse_matrix_costs_only_its_entries():
    ring = np.roll(np.eye(100), 1, axis=0)
    model = vector_model(lambda n, p: (p.a * ring + np.diag(p.s)) @ n, size=100)
    assert len(walk(model._equations.dynamics.terms)) < 1000


def test_a_long_sum_pickles():
    model = vector_model(lambda n, p: n / n.sum(), size=900)
    assert same_model(pickle.loads(pickle.dumps(model)), model)


def test_a_vector_of_rates_is_a_reaction_for_each_element():
    def jumps(reactions):
        process = smc.Jumps(reactions)
        observe = lambda x, p, t: {"y": smc.Poisson(x.H)}  # noqa: E731
        return smc.Model(
            parameters={"d": [1, 2]}, initial=lambda p: {"N": [3, 4], "H": 0}, process=process, observe=observe
        )

    whole = jumps(lambda x, p, t: [smc.Reaction(p.d * x.N, {"N": -1, "H": 1}), smc.Reaction(1, {"N": [2, 1]})])
    spelled = jumps(
        lambda x, p, t: [
            *(smc.Reaction(p.d[i] * x.N[i], {f"N[{i}]": -1, "H": 1}) for i in range(2)),
            smc.Reaction(1, {"N[0]": 2, "N[1]": 1}),
        ]
    )
    assert same_model(whole, spelled)


@pytest.mark.parametrize(
    ("step", "message"),
    [
        (lambda n, p: n + n[1:], "shapes do not match: a vector of length 3 and a vector of length 2"),
        (lambda n, p: np.ones((3, 2)) @ n, "a 3 by 2 matrix cannot be multiplied by a vector of length 3"),
        (lambda n, p: n[1:], 'step gives "N" a vector of length 2, but it was declared as a vector of length 3'),
        (lambda n, p: n.sum(), 'step gives "N" a single value'),
        (lambda n, p: [n[0], n[1:]], "one list holds a single value and a vector of length 2"),
        (lambda n, p: smc.Normal(n, [1, 2]), "shapes do not match"),
        (lambda n, p: n.__setitem__(0, 1), "cannot be changed in place"),
        (lambda n, p: np.zeros(3).__setitem__(0, p.a), "dtype=object"),
        (lambda n, p: n if n > 1 else -n, "smc.where"),
        (lambda n, p: np.linalg.solve(np.eye(3), n), "numpy.linalg.solve needs numbers"),
        (lambda n, p: n + np.random.normal(size=3), "other numbers each time"),
    ],
)
def test_a_mistake_with_a_vector_is_named(step, message):
    with pytest.raises(smc.ModelError, match=message):
        vector_model(step)


def test_other_shapes_are_checked():
    with pytest.raises(smc.ModelError, match='gives "s" a vector of length 2, but it was declared as a vector of len'):
        vector_model(lambda n, p: n).with_parameters(s=[0.1, 0.2])
    with pytest.raises(smc.ModelError, match="the 2 columns a, b a vector of length 3"):
        vector_model(lambda n, p: n, observe=lambda x, p, t: {("a", "b"): smc.Poisson(x.N)})
    with pytest.raises(smc.ModelError, match="1,001 states.*limit is 1,000"):
        vector_model(lambda n, p: n, size=1001)


def test_one_draw_repeated_in_a_list_brings_a_warning():
    with pytest.warns(smc.SmcpopWarning, match="one draw, so they will be equal"):
        vector_model(lambda n, p: [smc.Poisson(5)] * 3)


@pytest.mark.parametrize(
    ("start", "step", "message"),
    [
        (np.ones(10**6), lambda x: x.N, "1,000,000 elements is above the limit"),
        (np.ones(300), lambda x: np.ones((300, 300)) @ x.N, "90,000 multiplications"),
    ],
)
def test_a_model_far_too_large_is_refused_before_its_formulas_are_built(start, step, message):
    with pytest.raises(smc.ModelError, match=message):
        smc.Model(
            parameters={},
            initial=lambda p: {"N": start},
            process=smc.Map(lambda x, p, t: {"N": step(x)}),
            observe=lambda x, p, t: {"y": smc.Poisson(x.N[0])},
        )
