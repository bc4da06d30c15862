import matplotlib.pyplot as plt
import pytest


@pytest.fixture(autouse=True)
def no_figures():
    plt.close("all")
    yield
    plt.close("all")


@pytest.fixture
def ax():
    figure, axes = plt.subplots()
    yield axes
    figure.canvas.draw()
    assert axes.get_xlabel() and axes.get_ylabel()
    plt.close(figure)
