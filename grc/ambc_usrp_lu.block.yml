id: ambc_usrp_lu
label: USRP LU
category: '[AmBC]/Radio'
flags: [python, throttle]

parameters:
-   id: fmt
    label: Frame Format
    dtype: raw
    default: fmt
    hide: part
-   id: frequency_hz
    label: Frequency (Hz)
    dtype: real
    default: '0'
-   id: sample_rate_hz
    label: Sample Rate (Hz)
    dtype: real
    default: 1e6
-   id: sps
    label: Samples per Slot
    dtype: int
    default: '8'
-   id: tx_gain_db
    label: TX Gain (dB)
    dtype: real
    default: '0'
-   id: delay_samples
    label: Delay (samples)
    dtype: real
    default: '0'
-   id: amplitude
    label: Amplitude
    dtype: real
    default: '0.5'
    hide: part
-   id: device_args
    label: Device Arguments
    category: Device
    dtype: string
    default: ''
    hide: ${ 'none' if device_args else 'part' }
-   id: subdev
    label: Subdevice
    category: Device
    dtype: string
    default: ''
    hide: ${ 'none' if subdev else 'part' }
-   id: tx_port
    label: TX Port
    category: Device
    dtype: string
    default: TX/RX
    hide: part
-   id: clock_source
    label: Clock Source
    category: Device
    dtype: string
    default: auto
    options: [auto, internal, external, gpsdo]
    option_labels: [Automatic, Internal, External, GPSDO]
-   id: time_source
    label: Time Source
    category: Device
    dtype: string
    default: auto
    options: [auto, internal, external, gpsdo]
    option_labels: [Automatic, Internal, External, GPSDO]

inputs:
-   label: lu
    domain: stream
    dtype: complex

outputs:
-   id: radio_events
    domain: message
    optional: true

asserts:
- '${ isinstance(fmt, ambc.FrameFormat)  # give the ID of a Frame Format block }'
- ${ 0 <= frequency_hz <= 1e12 }
- '${ 1 <= sample_rate_hz <= 1e10 and sample_rate_hz % 1 == 0  # a whole number of hertz }'
- '${ 4 <= sps <= 256  # samples per slot }'
- ${ 0.001 <= amplitude <= 0.8 }
- ${ clock_source in ('auto', 'internal', 'external', 'gpsdo') }
- ${ time_source in ('auto', 'internal', 'external', 'gpsdo') }
- >-
    ${ 'internal' not in (clock_source, time_source) or fmt.beacon  # without a beacon, the LU needs
    the reference and the PPS }
- ${ -4096 <= delay_samples <= 4096 }

templates:
    imports: |-
        import sys
        from gnuradio import ambc
        from gnuradio import ambc as gr_ambc
    make: |-
        <% usual = "'internal' if %s.beacon else 'external'" % fmt %>\
        gr_ambc.usrp_lu(
            ${fmt},
            gr_ambc.UsrpSettings(
                frequency_hz=(${frequency_hz}) or sys.exit(
                    "Nothing transmits until you set frequency_hz to a frequency that you may use."
                ),
                sample_rate_hz=${sample_rate_hz},
                sps=${sps},
                tx_gain_db=${tx_gain_db},
                amplitude=${amplitude},
                device_args=${device_args},
                subdev=${subdev},
                tx_port=${tx_port},
                clock_source=${ clock_source if clock_source != "'auto'" else usual },
                time_source=${ time_source if time_source != "'auto'" else usual },
            ),
            delay_samples=${delay_samples},
        )
    callbacks:
    - self.${id}.set_tx_gain_db(${tx_gain_db})
    - self.${id}.set_delay_samples(${delay_samples})

documentation: |-
    Sends the legacy user's frames on a USRP. Without a beacon it shares the reader's 10 MHz \
    reference and PPS, by which their frames line up. lu takes the Frame Generator's. \
    radio_events carries the USRP's reports of underflows and late packets.

    Frame Format: the ID of a Frame Format block.
    Frequency: one that you may use. While it is 0, the flowgraph ends before it opens a USRP.
    Sample Rate, Samples per Slot: the same as the Reader's. The USRP must give this rate \
    exactly.
    TX Gain: it can change while the flowgraph runs.
    Delay (samples): sends the frames later, or earlier if negative. Fractions count at the \
    start; while the flowgraph runs it moves in whole samples, after about a second.
    Amplitude: the transmitted peak, as a share of full scale.
    Device Arguments: UHD's device address, such as type=b200. Empty takes the first USRP found.
    Subdevice: UHD's subdevice specification. Empty keeps the USRP's.
    TX Port: the antenna port.
    Clock Source, Time Source: the 10 MHz reference and the PPS. Automatic is Internal with a \
    beacon. Without one it is External, and the two hosts' clocks must agree to within 0.1 s.

    Read docs/field-guide.md before you transmit. This block has not run on a physical USRP.

file_format: 1
