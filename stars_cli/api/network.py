"""One graph, in the forms that other Python libraries take."""

from typing import TYPE_CHECKING

import numpy as np

from stars_cli.network.graph import EDGE_COLUMNS, Graph, strongest_first
from stars_cli.report.modules import module_columns, score_columns, trait_columns
from stars_cli.report.tables import EDGE_ATTRIBUTES, SMALLEST_WEIGHT, node_columns
from stars_cli.runs.plan import Plan

if TYPE_CHECKING:
    import networkx
    import pandas
    import scipy.sparse


class Network:
    """The network at one λ. Get one from `Selection.network`.

    Attributes
    ----------
    penalty : float or None
    variables : list of str
    subsamples : int
    expected_real : float or None

    Examples
    --------
    >>> import stars_cli
    >>> data = stars_cli.simulate.simulate("hub", 300, 20, seed=0).data
    >>> network = stars_cli.select(data, criterion="bstars", workers=1).network()
    >>> network.variables[:2]
    ['V1', 'V2']
    """

    def __init__(self, graph: Graph, plan: Plan) -> None:
        self._graph, self._plan, self._dataset = graph, plan, plan.dataset

    def __repr__(self) -> str:
        at = "nothing selected" if self.penalty is None else f"λ = {self.penalty:.4g}"
        return f"<Network of {len(self._graph.sources):,} edges, {len(self.variables):,} variables, {at}>"

    @property
    def penalty(self) -> float | None:
        """λ; None for the empty network of a run that selected nothing."""
        return self._graph.penalty

    @property
    def variables(self) -> list[str]:
        """The names of the nodes, in the order of the matrix."""
        return list(self._dataset.variables)

    @property
    def subsamples(self) -> int:
        """How many subsamples the edge frequencies are of."""
        return self._graph.subsamples

    @property
    def expected_real(self) -> float | None:
        """How many of the edges are expected to be real; None where the chances are withheld."""
        return self._graph.expected_real

    def to_pandas(self) -> "pandas.DataFrame":
        """The edges, strongest first.

        Returns
        -------
        DataFrame
            The columns of edges.tsv.

        Examples
        --------
        >>> import stars_cli
        >>> data = stars_cli.simulate.simulate("hub", 300, 20, seed=0).data
        >>> network = stars_cli.select(data, criterion="bstars", workers=1).network()
        >>> network.to_pandas()["source"][0]
        'V1'
        """
        import pandas as pd

        graph, names = self._graph, np.array(self._dataset.variables, dtype=object)
        order = strongest_first(graph)
        return pd.DataFrame(
            {
                "source": names[graph.sources[order]],
                "target": names[graph.targets[order]],
                **{name: graph.column(name)[order].astype(float) for name, *_ in EDGE_COLUMNS},
            }
        )

    def to_scipy(self) -> "scipy.sparse.csr_array":
        """The symmetric matrix of signed weights.

        Returns
        -------
        csr_array
            In the order of `variables`.

        Examples
        --------
        >>> import stars_cli
        >>> data = stars_cli.simulate.simulate("hub", 300, 20, seed=0).data
        >>> network = stars_cli.select(data, criterion="bstars", workers=1).network()
        >>> network.to_scipy().shape
        (20, 20)
        """
        from scipy.sparse import csr_array

        graph, size = self._graph, len(self._dataset.variables)
        # scikit-learn and others take only 32-bit indices.
        ends = np.array([[graph.sources, graph.targets], [graph.targets, graph.sources]], np.int32)
        rows, columns = ends.reshape(2, -1)
        return csr_array((np.tile(graph.weights.astype(float), 2), (rows, columns)), shape=(size, size))

    def to_networkx(self) -> "networkx.Graph":
        """The graph, with the attributes of graph.graphml.

        Returns
        -------
        networkx.Graph
            Edges have a positive weight, a signed_weight, and the other columns of edges.tsv.

        Examples
        --------
        >>> import stars_cli
        >>> data = stars_cli.simulate.simulate("hub", 300, 20, seed=0).data
        >>> network = stars_cli.select(data, criterion="bstars", workers=1).network()
        >>> network.to_networkx().number_of_nodes()
        20
        """
        import networkx as nx

        graph, names = self._graph, self._dataset.variables
        columns = node_columns(graph, self._dataset)
        network = nx.Graph()
        for cells in zip(*columns.values(), strict=True):
            network.add_nodes_from([(cells[0], dict(zip(columns, cells, strict=True)))])
        arrays = (graph.sources, graph.targets, *(graph.column(name) for name, *_ in EDGE_COLUMNS))
        for i, j, *values in zip(*(array.tolist() for array in arrays), strict=True):
            attributes = zip(EDGE_ATTRIBUTES, [abs(values[0]) or SMALLEST_WEIGHT, *values], strict=True)
            network.add_edge(names[i], names[j], **dict(attributes))
        return network

    def nodes(self) -> "pandas.DataFrame":
        """What is known of each variable.

        Returns
        -------
        DataFrame
            The columns of nodes.tsv.

        Examples
        --------
        >>> import stars_cli
        >>> data = stars_cli.simulate.simulate("hub", 300, 20, seed=0).data
        >>> network = stars_cli.select(data, criterion="bstars", workers=1).network()
        >>> int(network.nodes()["degree"].idxmax())
        0
        """
        import pandas as pd

        return pd.DataFrame(node_columns(self._graph, self._dataset))

    def modules(self) -> "pandas.DataFrame":
        """Each module's size, hubs and commonest annotation.

        Returns
        -------
        DataFrame
            The columns of modules.tsv.

        Examples
        --------
        >>> import stars_cli
        >>> data = stars_cli.simulate.simulate("blocks", 200, 20, seed=0, strength=0.5).data
        >>> network = stars_cli.select(data, criterion="auto", workers=1).network()
        >>> network.modules()["size"].tolist()
        [10, 10]
        """
        import pandas as pd

        return pd.DataFrame(module_columns(self._graph, self._plan))

    def module_scores(self) -> "pandas.DataFrame":
        """Each sample's score on each module.

        Returns
        -------
        DataFrame
            The columns of module_scores.tsv.

        Examples
        --------
        >>> import stars_cli
        >>> data = stars_cli.simulate.simulate("blocks", 200, 20, seed=0, strength=0.5).data
        >>> network = stars_cli.select(data, criterion="auto", workers=1).network()
        >>> list(network.module_scores())
        ['sample', 'module_1', 'module_2']
        """
        import pandas as pd

        return pd.DataFrame(score_columns(self._graph.module_scores, self._dataset.samples))

    def module_traits(self) -> "pandas.DataFrame":
        """The tests of the modules' scores against `metadata.traits`, the surest first.

        Returns
        -------
        DataFrame
            The columns of module_traits.tsv.

        Examples
        --------
        >>> import stars_cli
        >>> data = stars_cli.simulate.simulate("blocks", 200, 20, seed=0, strength=0.5).data
        >>> options = {"metadata": {"weight": data[:, 15]}, "settings": {"metadata.traits": ["weight"]}}
        >>> network = stars_cli.select(data, criterion="auto", workers=1, **options).network()
        >>> int(network.module_traits()["module"][0])
        2
        """
        import pandas as pd

        return pd.DataFrame(trait_columns(self._graph, self._plan))
