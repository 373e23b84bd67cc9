"""The least load shed under DC power flow."""
