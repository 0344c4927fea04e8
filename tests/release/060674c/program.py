"""A user's program, written against this release. It uses what the release added. Never edit it."""

import av

from rope_stream import Enhancer, Settings, enhance_image, enhance_video

if __name__ == "__main__":
    with av.open("nights/yard.mkv") as container:
        dark = next(container.decode(video=0)).to_ndarray(format="rgb24")

    dimmer, brighter = (enhance_image(dark, brightness=stops, local=0.5) for stops in (-1, 1))
    assert brighter.mean() > dimmer.mean()
    enhancer = Enhancer(preset="cctv", white_balance="auto", denoise="on", backend="numpy")
    assert enhancer.process(dark[..., ::-1], time=0).shape == dark.shape
    assert enhancer.curve.shape == (256,)

    summary = enhance_video("nights/yard.mkv", "yard.mp4", config="config.toml", chunk=0)
    assert (summary.status, summary.dropped, summary.reused_frames) == ("ok", 0, 0)
    assert summary.input_bytes > 0
    assert summary.output_bytes > 0
    assert enhance_video("nights/yard.mkv", "same.mp4", bitrate="source", codec="h265").frames

    settings = Settings(keep="30d", keep_size="500G", keep_original=True, tls_verify=True)
    assert settings.keep_original
    assert Settings(restream="udp://127.0.0.1:9", virtual_camera=True, jobs=2).jobs == 2
    print("done")
