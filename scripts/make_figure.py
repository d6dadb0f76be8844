"""Draw the README's figure: the fit to the simulated example."""

from pathlib import Path

import yearclass as yc

if __name__ == "__main__":
    figure = yc.fit(*yc.read_assessment(yc.example())).plot()
    figure.set_size_inches(11, 5)
    figure.savefig(Path(__file__).parents[1] / "docs" / "example.png", dpi=85, metadata={"Software": None})
