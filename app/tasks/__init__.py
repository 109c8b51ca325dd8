"""The work behind each route, with one file or folder for each.

A task turns a request into a plan whose parts can run in any process, and writes the reply.
`endpoints` lists them, and `shared` has what several need.
"""
