"""From a file's bytes to a market: sheets, then records, then quotes, then smiles."""
