"""What any of our processes needs, whatever its work: settings, logs, metrics and memory care.

Nothing here knows of requests.
"""
