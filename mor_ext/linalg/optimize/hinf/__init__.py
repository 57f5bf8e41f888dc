"""The descent on the peak error. `search` leads; every model here is continuous."""
