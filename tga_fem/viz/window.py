"""An interactive window in which a slider moves through the recorded steps."""

from tga_fem.studies.recording import STAGES
from tga_fem.viz import style
from tga_fem.viz.album import Album
from tga_fem.viz.panels import normalised, number
from tga_fem.viz.scenes import Scene
from tga_fem.viz.screen import RenderError, has_display

TITLE = "tga-fem smoothing"


def open_window(album: Album) -> None:
    """Show the chosen method's error stage by stage, and return when the window is closed."""
    if not has_display():
        raise RenderError("There is no display to open a window on. report.html has the slider.")
    recording, painter = album.recording, album.painter
    stops = [
        (f"k = {k}, " + (f"after {STAGES[stage - 1]}" if stage else "start of the step"), error)
        for k, frame in recording.track.frames.items()
        for stage, error in enumerate(frame.errors)
        if stage == 0 or recording.track.has(stage - 1)
    ]
    with Scene(painter.grid, (1000, 760), off_screen=False) as scene:
        plotter = scene.plotter
        update = scene.signed(normalised(painter.values(stops[0][1]))[0])
        plotter.camera.zoom(0.85)
        caption = plotter.add_text("", position=(20, 690), font_size=11, color=style.INK)

        def move(position: float) -> None:
            name, error = stops[min(round(position), len(stops) - 1)]
            values, peak = normalised(painter.values(error))
            update(values)
            caption.input = f"{recording.chosen}: {name}\nscale ±{number(peak)}".replace("−", "-")

        slider = plotter.add_slider_widget(
            move,
            (0, max(len(stops) - 1, 1)),
            value=0,
            pointa=(0.1, 0.06),
            pointb=(0.9, 0.06),
            color=style.MUTED,
            interaction_event="always",
            slider_width=0.03,
            tube_width=0.008,
        )
        slider.GetRepresentation().ShowSliderLabelOff()
        plotter.show(title=TITLE)
