"""A TypeScript client that is generated from the OpenAPI document must take every example.

It also compiles `client.ts`, which uses the replies as a front end would. It needs Node.
"""

import json
import shutil
import subprocess
import tempfile
from pathlib import Path

from app.runtime.settings import Settings
from app.web.server import create_app

PACKAGES = ("openapi-typescript@7.13.0", "typescript@5.9.3")
INSTALL = ("npm", "install", "--no-package-lock", "--ignore-scripts", "--no-audit", "--no-fund")


def typed_examples(document):
    """Write each example as a constant of the type of its route's body."""
    for path, methods in document["paths"].items():
        content = methods.get("post", {}).get("requestBody", {}).get("content", {})
        for media, body in content.items():
            kind = f'paths["{path}"]["post"]["requestBody"]["content"]["{media}"]'
            for name, example in body.get("examples", {}).items():
                constant = f"{methods['post']['operationId']}_{name}".replace("-", "_")
                yield f"export const {constant}: {kind} = {json.dumps(example['value'])};"


def check(folder):
    document = create_app(Settings(), give_up=lambda: None).openapi()
    examples = list(typed_examples(document))
    samples = list((Path(__file__).parents[1] / "app/samples").iterdir())
    if len(examples) != len(samples):
        raise SystemExit(f"The document has {len(examples)} examples for {len(samples)} samples.")
    (folder / "openapi.json").write_text(json.dumps(document))
    (folder / "examples.ts").write_text("\n".join(['import { paths } from "./api";', *examples]))
    shutil.copy(Path(__file__).with_name("client.ts"), folder)
    tools = folder / "node_modules/.bin"
    for command in (
        (tools / "openapi-typescript", "openapi.json", "--output", "api.ts"),
        (tools / "tsc", "--strict", "--noEmit", "--lib", "es2022", "examples.ts", "client.ts"),
    ):
        subprocess.run(command, cwd=folder, check=True, timeout=300)
    print(f"{len(examples)} examples compile.")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        subprocess.run((*INSTALL, "--prefix", scratch, *PACKAGES), check=True, timeout=300)
        check(Path(scratch))
