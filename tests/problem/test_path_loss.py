import pytest

from rabs_gym import RabsError, umi_range_m

# What ns-3's test of its own UMi street-canyon model expects to receive from 0 dBm at 5 GHz.
DISTANCES_M = (10, 100, 1000, 5000)
RECEIVED_DBM = {
    True: (-69.8591, -88.4122, -119.3114, -147.2696),
    False: (-76.7563, -107.9432, -143.1886, -167.8617),
}


@pytest.mark.parametrize("line_of_sight", RECEIVED_DBM)
def test_the_range_agrees_with_ns3(line_of_sight):
    for distance_m, dbm in zip(DISTANCES_M, RECEIVED_DBM[line_of_sight], strict=True):
        for watts, more_db in ((0.001, 0), (10, 40)):
            found = umi_range_m(watts, 5, dbm + more_db, line_of_sight=line_of_sight)
            assert found == pytest.approx(distance_m, rel=1e-4)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((0, 3.5, -90), "transmit_w must be a finite number above 0"),
        ((1, 3.5e9, -90), "from 0.5 to 100, in GHz"),
        ((1, 3.5, "low"), "such as -90"),
        ((1, 3.5, float("nan")), "such as -90"),
        ((1, 3.5, 90), "gives 0 m, and the model holds from 10 m"),
        ((40, 0.7, -140), "holds from 10 m to 5 km"),
    ],
)
def test_what_lies_outside_the_model_is_refused(arguments, message):
    with pytest.raises(RabsError, match=message):
        umi_range_m(*arguments)
