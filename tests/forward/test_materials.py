import numpy as np
import pytest
from numpy.testing import assert_allclose

from mfemt_lab import InputError
from mfemt_lab.forward import TISSUES, ColeCole, Mixture, Spectrum, Sphere, saline, tissue


@pytest.mark.parametrize(
    ("name", "sigma", "epsilon"),
    [
        ("blood", 1.207, 86.4),
        ("grey matter", 0.511, 97.4),
        ("white matter", 0.292, 67.8),
        ("CSF", 2.066, 97.3),
        ("cortical bone", 0.060, 16.7),
        ("cancellous bone", 0.161, 30.9),
        ("dry skin", 0.436, 92.2),
        ("muscle", 0.688, 72.2),
        ("fat", 0.035, 6.5),
    ],
)
def test_tissues_give_their_published_values_at_64_mhz(name, sigma, epsilon):
    assert tissue(name).conductivity(64e6).real == pytest.approx(sigma, abs=1e-3)
    assert tissue(name).permittivity(64e6) == pytest.approx(epsilon, abs=0.1)


@pytest.mark.parametrize(("percent", "handbook"), [(0.5, 0.82), (1, 1.60), (2, 3.02), (5, 7.01)])
def test_saline_follows_the_handbook(percent, handbook):
    cool, warm = (saline(percent, t).conductivity(1e6).real for t in (20, 25))
    assert cool == pytest.approx(handbook, rel=0.035)
    assert warm / cool == pytest.approx(1.12, abs=0.01)


def test_salt_lowers_the_permittivity():
    assert_allclose([saline(w).permittivity(1e6) for w in (0.005, 3)], [78.3, 68.9], atol=0.2)


def test_a_spectrum_is_interpolated_in_log_frequency_and_not_beyond():
    own = Spectrum([1e7, 1e5], [3 + 1j, 1])
    assert_allclose(own.conductivity([1e5, 1e6]), [1, 2 + 0.5j])
    with pytest.raises(InputError, match="known from"):
        own.conductivity(2e7)


def test_a_mixture_solves_bruggemans_equation():
    parts = saline(), tissue("carrot")
    liquid, pieces, mixed = (m.conductivity(1e6) for m in (*parts, Mixture(*parts, 0.6)))
    balance = 0.4 * (liquid - mixed) / (liquid + 2 * mixed)
    assert_allclose(balance, 0.6 * (mixed - pieces) / (pieces + 2 * mixed))
    assert pieces.real < mixed.real < liquid.real


def test_assumed_values_say_so():
    assert {name for name in TISSUES if tissue(name).assumed} == {"carrot", "banana", "cucumber"}
    assert str(tissue("blood").scaled(0.8)) == "blood × 0.8 (assumed)"


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: Sphere((0, 0, 0), 0.01, -1), "at least 0"),
        (lambda: Sphere((0, 0, 0), 0.01, -1 + 1j), "negative"),
        (lambda: Sphere((0, 0, 0), 0.01, None), "not a material"),
        (lambda: Spectrum([1e5, 1e6], [1, np.nan]), "finite"),
        (lambda: Spectrum([1e5, 1e6], [1]), "one for each"),
        (lambda: ColeCole(0.1, 4, [(10, 1e-9)]), "dispersion"),
        (lambda: tissue("blod"), "Did you mean 'blood'"),
        (lambda: saline(temperature=298), "°C"),
    ],
)
def test_bad_materials_are_refused(make, cause):
    with pytest.raises(InputError, match=cause):
        make()
