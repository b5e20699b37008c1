import pytest

from tests.hardware import fuzz


@pytest.mark.parametrize("target", fuzz.ROUNDS)
def test_damaged_input_neither_crashes_nor_hangs(target, tmp_path):
    assert sum(fuzz.play(target, seed, tmp_path) for seed in range(8)) >= 320
