from retinazoo.models.spiking.couplings.refractory import refractory_periods
from tests.simulator.networks import FIELD, network


def test_refractory_periods_are_recovered_despite_a_sorting_error():
    spikes = network().simulate(FIELD + 1, 50, seed=0).counts
    spikes[0, 10:12, 0] = 1
    assert refractory_periods(spikes, longest=6).tolist() == [3, 1, 2]
