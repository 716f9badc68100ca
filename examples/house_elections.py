"""The incumbency advantage in Lee (2008): Figure 3 of Armstrong and Kolesár (2018).

Writes house_elections.pdf and house_elections.tex. Needs the `examples` extra.
"""

import matplotlib.pyplot as plt

import bwsnooping as bws

lee = bws.datasets.load("lee08")
linear, quadratic = (
    bws.rd_band("voteshare", "margin", data=lee, h_range=(2, 40), order=order) for order in (1, 2)
)
print(quadratic.summary())
quadratic.save("house_elections.tex")

figure, (left, right) = plt.subplots(1, 2, figsize=(10, 3.8), layout="constrained")
linear.plot(left).set_title("(a) Local linear")
quadratic.plot(right, legend=False).set_title("(b) Local quadratic")
figure.savefig("house_elections.pdf")
