"""The papers that a report's methods may cite."""

PETERS = (
    "Peters LM, Roadarmel A, Overton JA, Stickle MP, Kong Z, Saez I, Moxon KA (2025). Neural "
    "dynamics encoding risky choices during deliberation reveal separate choice subspaces. "
    "Progress in Neurobiology. doi:10.1016/j.pneurobio.2025.102776."
)
GU = (
    "Gu J, Ni K, Cai X, Lim S (2025). Output-contingent working memory and decision-making in "
    "economic choices. bioRxiv. doi:10.1101/2025.08.29.673193."
)
BENON = (
    "Bénon J, Pessiglione M, Vinckier F, Daunizeau J. Irrational decisions reflect robustness "
    "constraints on value computations implemented by orbitofrontal circuits."
)
