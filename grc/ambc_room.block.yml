id: ambc_room
label: Room
category: '[AmBC]/Settings'
flags: [python, show_id, not_dsp, disable_bypass]

parameters:
-   id: tags
    label: Tags
    dtype: int
    default: '200'
-   id: interval_s
    label: Interval (s)
    dtype: real
    default: '1'
-   id: nearest_m
    label: Nearest (m)
    dtype: real
    default: '1'
-   id: farthest_m
    label: Farthest (m)
    dtype: real
    default: '4'
-   id: place_anew
    label: Place Anew
    dtype: bool
    default: 'False'
    options: ['False', 'True']
    option_labels: ['No', 'Yes']
    hide: part
-   id: clock_spread_ppm
    label: Clock Spread (ppm)
    dtype: real
    default: '100000'
    hide: part
-   id: clock_drift_ppm
    label: Clock Drift (ppm)
    dtype: real
    default: '200'
    hide: part
-   id: tag_echo_db
    label: Tag Echo (dB)
    dtype: real
    default: '-20'
    hide: part
-   id: tag_echo_delay_samples
    label: Tag Echo Delay (samples)
    dtype: real
    default: '0.25'
    hide: part

value: >-
    ${ ambc.Room(tags, interval_s, nearest_m, farthest_m, place_anew, clock_spread_ppm,
    clock_drift_ppm, tag_echo_db, tag_echo_delay_samples) }

templates:
    imports: from gnuradio import ambc
    # Quoted names: Companion takes a keyword for a variable that has the same name.
    var_make: |-
        self.${id} = ${id} = ambc.Room(**{
            'tags': ${tags},
            'interval_s': ${interval_s},
            'nearest_m': ${nearest_m},
            'farthest_m': ${farthest_m},
            'place_anew': ${place_anew},
            'clock_spread_ppm': ${clock_spread_ppm},
            'clock_drift_ppm': ${clock_drift_ppm},
            'tag_echo_db': ${tag_echo_db},
            'tag_echo_delay_samples': ${tag_echo_delay_samples},
        })

documentation: |-
    Where ambient tags are, and when they send. Give this block's ID to a Room Emulator. These \
    settings cannot change while the flowgraph runs.

    Tags: each has a random ID, a place and a clock.
    Interval: the mean time from the start of a tag's burst to that of its next.
    Nearest, Farthest: the tags lie evenly over the floor between these distances from the AP.
    Place Anew: draw a place and fading for each burst, not once for each tag.
    Clock Spread: each tag's slots are up to this much longer or shorter than the reader expects.
    Clock Drift: the RMS of a clock's steady change over one burst.
    Tag Echo, Tag Echo Delay: an echo beside the path to a tag, and again beside the path back.

file_format: 1
