"""The peer for HTTP overhead: a FastAPI route that does nothing."""

import sys

import uvicorn
from fastapi import FastAPI

app = FastAPI()


@app.api_route("/empty", methods=["GET", "POST"])
async def empty():
    return {}


if __name__ == "__main__":
    uvicorn.run(app, port=int(sys.argv[-1]), access_log=False)
