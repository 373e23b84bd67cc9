"""The files of a transient stability study: the fault model, and the plot of a transfer limit."""
