"""A backtest as a document: its subjects, the findings, and the tables and charts of each."""
