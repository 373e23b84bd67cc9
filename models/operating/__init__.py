"""The operating point: flows at held dispatch, overloads after a trip, relief and reach."""
