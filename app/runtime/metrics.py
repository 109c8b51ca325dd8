"""What /metrics reports, beside the client library's figures on the server process."""

from prometheus_client import Counter, Gauge, Histogram

REQUESTS = Counter("smilecal_requests", "Requests answered.", ["route", "status"])
REQUEST_SECONDS = Histogram(
    "smilecal_request_seconds",
    "Time from a request's arrival to the end of its reply.",
    ["route"],
    buckets=(0.001, 0.003, 0.01, 0.03, 0.1, 0.3, 1, 3, 10, 30, 100, 300),
)
BATCH_LINES = Counter("smilecal_batch_lines", "Batch lines answered.", ["status"])
POOL_REQUESTS = Gauge("smilecal_pool_requests", "Requests that are waiting for or using workers.")
POOL_SIZE = Gauge("smilecal_pool_size", "Calls that keep the pool busy.")
WORKER_RESTARTS = Counter("smilecal_worker_restarts", "Local workers replaced, for any reason.")
WORK_PUT_BACK = Counter(
    "smilecal_work_put_back", "Long calls that gave up their worker to others, and began again."
)
CONNECTIONS_DROPPED = Counter(
    "smilecal_connections_dropped", "Connections closed for passing a limit.", ["reason"]
)
