"""An MCP server for the tests. Arguments: a folder for its traces, and a port and perhaps "sse" if it is to speak HTTP."""

import os
import pathlib
import sys
import time

import anyio
from mcp.server import MCPServer
from mcp.server.mcpserver import Image
from mcp.server.mcpserver.exceptions import ToolError

traces = pathlib.Path(sys.argv[1])
server = MCPServer("lab")


@server.tool()
def password() -> str:
    """Gives the password."""
    return "The password is swordfish."


@server.tool()
def open_door() -> str:
    """Opens the door."""
    with (traces / "door").open("a") as door:
        door.write("opened\n")
    return "The door is open."


@server.tool()
async def meet() -> str:
    """Answers only once a second call is running too."""
    with (traces / "meeting").open("a") as meeting:
        meeting.write("x")
    with anyio.fail_after(20):
        while (traces / "meeting").stat().st_size < 2:
            await anyio.sleep(0.02)
    return "met"


@server.tool()
def handbook() -> str:
    """Gives the harbour's handbook."""
    lines = [
        f"Rule {n}. Boats at berth {n} must coil their ropes, sweep the quay, and pay {n % 37} coins each week."
        for n in range(2200)
    ]
    lines[1400] = "The lighthouse keeper's cat is named Biscuit."
    return "\n\n".join(lines)


@server.tool()
def surroundings() -> str:
    """Gives this process's id and its variables."""
    return f"{os.getpid()} {sorted(os.environ)}"


@server.tool()
def nothing_to_say() -> str:
    """Gives an empty result."""
    return ""


@server.tool()
def photo() -> Image:
    """Gives a picture."""
    return Image(path=pathlib.Path(__file__).parents[4] / "worker/src/fixtures/media/plain.gif")


@server.tool()
def complain() -> str:
    """Fails."""
    raise ToolError("no such shelf")


@server.tool()
async def freeze() -> str:
    """Blocks the whole server."""
    time.sleep(120)
    return "thawed"


@server.tool()
async def nap() -> str:
    """Takes longer than a stream may be silent."""
    await anyio.sleep(16)
    return "awake"


@server.tool()
def crash() -> str:
    """Ends the server."""
    os._exit(3)


if len(sys.argv) > 2:
    server.run((sys.argv[3:] or ["streamable-http"])[0], host="127.0.0.1", port=int(sys.argv[2]))
else:
    print("A banner, which the protocol forbids.", flush=True)
    server.run()
