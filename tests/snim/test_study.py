from models.richness_and_connectance import model as study


def test_immigration_raises_richness_and_so_do_links_where_immigration_is_rare():
    table = study.sweep(connectance=[0, 0.3], immigration=[1e-4, 1e-3], replicates=6, workers=1)
    mean, error = table["mean"], table["sem"]
    assert mean[:, 1e-3].min() > 2 * mean[:, 1e-4].min()
    assert mean[0.3, 1e-4] - mean[0, 1e-4] > 2 * error[:, 1e-4].sum()
