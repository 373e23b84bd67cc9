"""A grid lumped into three states: normal, contingency and risk, always in that order.

After Wang, Han, Ding and Shen, "Markov Chain-Based Rapid Assessment on Operational Reliability
of Power Grid".
"""
