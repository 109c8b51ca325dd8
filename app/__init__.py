"""The service, and the command, around the mathematics.

Each package imports only those below it: `cli`, `web`, `workers`, `tasks`, `importing`, `adapters`,
`protocol`, `runtime`. `client` stands alone, and needs only httpx.
"""
