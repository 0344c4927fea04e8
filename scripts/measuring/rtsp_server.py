"""An RTSP camera on loopback: an H.264 Matroska file, and a tone in G.711, behind a password.

Run by the system's Python, which has GStreamer: rtsp_server.py CLIP PORT USER PASSWORD.
It prints its port, and then a line as each client starts to play.
"""

import sys

import gi

gi.require_version("Gst", "1.0")
gi.require_version("GstRtspServer", "1.0")

from gi.repository import GLib, Gst, GstRtspServer  # noqa: E402

PIPELINE = """(
    filesrc location="{clip}" ! matroskademux ! queue ! rtph264pay name=pay0 pt=96
    audiotestsrc samplesperbuffer=160 ! audio/x-raw,rate=8000,channels=1 ! mulawenc
    ! rtppcmupay name=pay1
)"""


def serve(clip: str, port: str, user: str, password: str) -> None:
    Gst.init(None)
    factory, permissions = GstRtspServer.RTSPMediaFactory(), GstRtspServer.RTSPPermissions()
    factory.set_launch(PIPELINE.format(clip=clip))
    for permission in ("media.factory.access", "media.factory.construct"):
        permissions.add_permission_for_role("viewer", permission, True)
    factory.set_permissions(permissions)
    token, guard = GstRtspServer.RTSPToken(), GstRtspServer.RTSPAuth()
    token.set_string("media.factory.role", "viewer")
    guard.add_basic(GstRtspServer.RTSPAuth.make_basic(user, password), token)

    server = GstRtspServer.RTSPServer(address="127.0.0.1", service=port)
    server.set_auth(guard)
    server.get_mount_points().add_factory("/night", factory)
    server.connect(
        "client-connected",
        lambda _, client: client.connect("play-request", lambda *_: print("play", flush=True)),
    )
    if not server.attach(None):
        sys.exit(f"Port {port} is in use.")
    print(server.get_bound_port(), flush=True)
    GLib.MainLoop().run()


if __name__ == "__main__":
    serve(*sys.argv[1:])
