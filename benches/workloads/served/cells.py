"""The served table's data, made once for each process. PHP gets it as a constant array."""

ROWS = [[f"<b>{row} & {column}</b>" for column in range(10)] for row in range(100)]
