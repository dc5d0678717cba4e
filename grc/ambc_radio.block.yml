id: ambc_radio
label: Radio
category: '[AmBC]/Settings'
flags: [python, show_id, not_dsp, disable_bypass]

parameters:
-   id: sps
    label: Samples per Slot
    dtype: int
    default: '8'
-   id: bandwidth
    label: Bandwidth
    dtype: real
    default: '0.8'
    hide: ${ 'part' if bandwidth == 0.8 else 'none' }
-   id: dc
    label: DC
    dtype: real
    default: '0.05'
    hide: ${ 'part' if dc == 0.05 else 'none' }
-   id: adc_bits
    label: ADC Bits
    dtype: raw
    default: None
    hide: ${ 'part' if adc_bits is None else 'none' }
-   id: headroom_db
    label: Headroom (dB)
    dtype: real
    default: '12'
    hide: ${ 'part' if headroom_db == 12 else 'none' }
-   id: echo_db
    label: Echo (dB)
    dtype: real
    default: '-30'
    hide: ${ 'part' if echo_db == -30 else 'none' }
-   id: echo_delay_samples
    label: Echo Delay (samples)
    dtype: real
    default: '3'
    hide: ${ 'part' if echo_delay_samples == 3 else 'none' }
-   id: delay_samples
    label: Delay (samples)
    category: Timing
    dtype: real
    default: '100.3'
-   id: lu_delay_samples
    label: LU Delay (samples)
    category: Timing
    dtype: real
    default: '0.5'
    hide: ${ 'part' if lu_delay_samples == 0.5 else 'none' }
-   id: tag_delay_samples
    label: Tag Delay (samples)
    category: Timing
    dtype: raw
    default: '0'
    hide: part
-   id: lu_offset
    label: LU Offset (cycles/slot)
    category: Timing
    dtype: real
    default: '0.001'
-   id: lu_clock_ppm
    label: LU Clock (ppm)
    category: Timing
    dtype: real
    default: '0'
    hide: ${ 'part' if lu_clock_ppm == 0 else 'none' }
-   id: drift
    label: Drift (rad/frame)
    category: Timing
    dtype: real
    default: '0'
    hide: ${ 'part' if drift == 0 else 'none' }
-   id: drops
    label: Drops
    category: Timing
    dtype: raw
    default: ()
    hide: part
-   id: time_stamps
    label: Time Stamps
    category: Timing
    dtype: bool
    default: 'True'
    options: ['False', 'True']
    option_labels: ['No', 'Yes']
    hide: ${ 'part' if drops else 'all' }
-   id: chain_phases
    label: Chain Phases
    category: Field
    dtype: bool
    default: 'False'
    options: ['False', 'True']
    option_labels: ['No', 'Yes']
    hide: part
-   id: amplifier_dbc
    label: Amplifier (dBc)
    category: Field
    dtype: raw
    default: None
    hide: ${ 'part' if amplifier_dbc is None else 'none' }
-   id: amplifier_model
    label: Amplifier Model
    category: Field
    dtype: enum
    default: polynomial
    options: [polynomial, memory, rapp, saleh]
    option_labels: [Polynomial, With memory, Rapp, Saleh]
    hide: ${ 'all' if amplifier_dbc is None else 'part' }
-   id: rx_amplifier_dbc
    label: RX Amplifier (dBc)
    category: Field
    dtype: raw
    default: None
    hide: ${ 'part' if rx_amplifier_dbc is None else 'none' }
-   id: tx_phase_noise_dbc
    label: TX Phase Noise (dBc)
    category: Field
    dtype: raw
    default: None
    hide: ${ 'part' if tx_phase_noise_dbc is None else 'none' }
-   id: rx_phase_noise_dbc
    label: RX Phase Noise (dBc)
    category: Field
    dtype: raw
    default: None
    hide: ${ 'part' if rx_phase_noise_dbc is None else 'none' }
-   id: phase_noise_wide_hz
    label: Wide Corner (Hz)
    category: Field
    dtype: real
    default: '100e3'
    hide: ${ 'all' if tx_phase_noise_dbc is None and rx_phase_noise_dbc is None else 'part' }
-   id: phase_noise_narrow_hz
    label: Narrow Corner (Hz)
    category: Field
    dtype: real
    default: '1e3'
    hide: ${ 'all' if tx_phase_noise_dbc is None and rx_phase_noise_dbc is None else 'part' }
-   id: phase_noise_narrow_share
    label: Narrow Share
    category: Field
    dtype: real
    default: '0.2'
    hide: ${ 'all' if tx_phase_noise_dbc is None and rx_phase_noise_dbc is None else 'part' }
-   id: motion_db
    label: Motion (dB)
    category: Field
    dtype: raw
    default: None
    hide: ${ 'part' if motion_db is None else 'none' }
-   id: doppler_hz
    label: Doppler (Hz)
    category: Field
    dtype: raw
    default: '6'
    hide: ${ 'all' if motion_db is None else 'part' }
-   id: doppler_sway
    label: Doppler Sway
    category: Field
    dtype: raw
    default: '0.5'
    hide: ${ 'all' if motion_db is None else 'part' }
-   id: sway_hz
    label: Sway Rate (Hz)
    category: Field
    dtype: raw
    default: '2'
    hide: ${ 'all' if motion_db is None else 'part' }
-   id: tag_start_slots
    label: Tag Start (slots)
    category: Clocks
    dtype: raw
    default: '0'
    hide: ${ 'part' if tag_start_slots == 0 else 'none' }
-   id: tag_start_spread_slots
    label: Start Spread (slots)
    category: Clocks
    dtype: real
    default: '0'
    hide: ${ 'part' if tag_start_spread_slots == 0 else 'none' }
-   id: tag_start_anew
    label: Start Anew
    category: Clocks
    dtype: bool
    default: 'False'
    options: ['False', 'True']
    option_labels: ['No', 'Yes']
    hide: ${ 'part' if not tag_start_anew else 'none' }
-   id: tag_jitter_slots
    label: Jitter (slots)
    category: Clocks
    dtype: real
    default: '0'
    hide: ${ 'part' if tag_jitter_slots == 0 else 'none' }
-   id: tag_clock_ppm
    label: Tag Clock (ppm)
    category: Clocks
    dtype: raw
    default: '0'
    hide: ${ 'part' if tag_clock_ppm == 0 else 'none' }
-   id: tag_clock_spread_ppm
    label: Clock Spread (ppm)
    category: Clocks
    dtype: real
    default: '0'
    hide: ${ 'part' if tag_clock_spread_ppm == 0 else 'none' }
-   id: tag_awake
    label: Tag Awake
    category: Clocks
    dtype: raw
    default: '1'
    hide: ${ 'part' if tag_awake == 1 else 'none' }
-   id: lu_start_slots
    label: LU Start (slots)
    category: Clocks
    dtype: real
    default: '0'
    hide: ${ 'part' if lu_start_slots == 0 else 'none' }
-   id: lu_free
    label: LU Runs Free
    category: Clocks
    dtype: bool
    default: 'False'
    options: ['False', 'True']
    option_labels: ['No', 'Yes']
    hide: ${ 'part' if not lu_free else 'none' }
-   id: lu_clock_spread_ppm
    label: LU Clock Spread (ppm)
    category: Clocks
    dtype: real
    default: '0'
    hide: ${ 'part' if lu_clock_spread_ppm == 0 else 'none' }
-   id: lu_offset_spread
    label: LU Offset Spread
    category: Clocks
    dtype: real
    default: '0'
    hide: ${ 'part' if lu_offset_spread == 0 else 'none' }
-   id: lu_on_frames
    label: LU On (frames)
    category: Clocks
    dtype: int
    default: '100'
    hide: ${ 'part' if lu_on_frames == 100 else 'none' }
-   id: lu_off_frames
    label: LU Off (frames)
    category: Clocks
    dtype: int
    default: '0'
    hide: ${ 'part' if lu_off_frames == 0 else 'none' }
-   id: tx_offset_hz
    label: TX Offset (Hz)
    category: Faults
    dtype: real
    default: '0'
    hide: ${ 'part' if tx_offset_hz == 0 else 'none' }
-   id: rx_offset_hz
    label: RX Offset (Hz)
    category: Faults
    dtype: real
    default: '0'
    hide: ${ 'part' if rx_offset_hz == 0 else 'none' }
-   id: antenna_delay_samples
    label: Antenna Delay (samples)
    category: Faults
    dtype: raw
    default: '0'
    hide: ${ 'part' if antenna_delay_samples == 0 else 'none' }
-   id: interferer
    label: Interferer
    category: Faults
    dtype: enum
    default: tone
    options: [tone, chirp, hopper, bursts]
    option_labels: [Tone, Chirp, Hopper, Bursts]
    hide: ${ 'all' if interferer_dbm is None else 'part' }
-   id: interferer_dbm
    label: Interferer Power (dBm)
    category: Faults
    dtype: raw
    default: None
    hide: ${ 'part' if interferer_dbm is None else 'none' }
-   id: interferer_hz
    label: Interferer Centre (Hz)
    category: Faults
    dtype: real
    default: '0'
    hide: ${ 'all' if interferer_dbm is None else 'part' }
-   id: interferer_bandwidth_hz
    label: Interferer Width (Hz)
    category: Faults
    dtype: real
    default: '125e3'
    hide: ${ 'all' if interferer_dbm is None else 'part' }
-   id: interferer_period_s
    label: Interferer Period (s)
    category: Faults
    dtype: real
    default: '1.024e-3'
    hide: ${ 'all' if interferer_dbm is None else 'part' }
-   id: interferer_duty
    label: Interferer Duty
    category: Faults
    dtype: real
    default: '0.1'
    hide: ${ 'all' if interferer_dbm is None else 'part' }
-   id: settling_s
    label: Settling (s)
    category: Faults
    dtype: real
    default: '0'
    hide: ${ 'part' if settling_s == 0 else 'none' }
-   id: settling_dc
    label: Settling DC
    category: Faults
    dtype: real
    default: '0.05'
    hide: ${ 'all' if settling_s == 0 else 'part' }
-   id: settling_image
    label: Settling Image
    category: Faults
    dtype: real
    default: '0.03'
    hide: ${ 'all' if settling_s == 0 else 'part' }
-   id: agc_step_db
    label: AGC Step (dB)
    category: Faults
    dtype: real
    default: '0'
    hide: ${ 'part' if agc_step_db == 0 else 'none' }
-   id: agc_period_s
    label: AGC Period (s)
    category: Faults
    dtype: real
    default: '0.05'
    hide: ${ 'all' if agc_step_db == 0 else 'part' }
-   id: iq_swapped
    label: I/Q Swapped
    category: Faults
    dtype: bool
    default: 'False'
    options: ['False', 'True']
    option_labels: ['No', 'Yes']
    hide: ${ 'part' if not iq_swapped else 'none' }
-   id: full_scale
    label: Full Scale
    category: Faults
    dtype: real
    default: '1'
    hide: ${ 'part' if full_scale == 1 else 'none' }

value: >-
    ${ ambc.Radio(sps, bandwidth, delay_samples, lu_delay_samples, tag_delay_samples, echo_db,
    echo_delay_samples, dc, lu_offset, lu_clock_ppm, drift, adc_bits, headroom_db, drops,
    time_stamps, chain_phases, amplifier_dbc, amplifier_model, rx_amplifier_dbc,
    tx_phase_noise_dbc, rx_phase_noise_dbc, phase_noise_wide_hz, phase_noise_narrow_hz,
    phase_noise_narrow_share, motion_db, doppler_hz, doppler_sway, sway_hz, tag_start_slots,
    tag_start_spread_slots, tag_start_anew, tag_jitter_slots, tag_clock_ppm, tag_clock_spread_ppm,
    tag_awake, lu_start_slots, lu_free, lu_clock_spread_ppm, lu_offset_spread, lu_on_frames,
    lu_off_frames, tx_offset_hz, rx_offset_hz, antenna_delay_samples, interferer, interferer_dbm,
    interferer_hz, interferer_bandwidth_hz, interferer_period_s, interferer_duty, settling_s,
    settling_dc, settling_image, agc_step_db, agc_period_s, iq_swapped, full_scale) }

templates:
    imports: from gnuradio import ambc
    # Quoted names: Companion takes a keyword for a variable that has the same name.
    var_make: |-
        self.${id} = ${id} = ambc.Radio(**{
            'sps': ${sps},
            'bandwidth': ${bandwidth},
            'dc': ${dc},
            'adc_bits': ${adc_bits},
            'headroom_db': ${headroom_db},
            'echo_db': ${echo_db},
            'echo_delay_samples': ${echo_delay_samples},
            'delay_samples': ${delay_samples},
            'lu_delay_samples': ${lu_delay_samples},
            'tag_delay_samples': ${tag_delay_samples},
            'lu_offset': ${lu_offset},
            'lu_clock_ppm': ${lu_clock_ppm},
            'drift': ${drift},
            'drops': ${drops},
            'time_stamps': ${time_stamps},
            'chain_phases': ${chain_phases},
            'amplifier_dbc': ${amplifier_dbc},
            'amplifier_model': '${amplifier_model}',
            'rx_amplifier_dbc': ${rx_amplifier_dbc},
            'tx_phase_noise_dbc': ${tx_phase_noise_dbc},
            'rx_phase_noise_dbc': ${rx_phase_noise_dbc},
            'phase_noise_wide_hz': ${phase_noise_wide_hz},
            'phase_noise_narrow_hz': ${phase_noise_narrow_hz},
            'phase_noise_narrow_share': ${phase_noise_narrow_share},
            'motion_db': ${motion_db},
            'doppler_hz': ${doppler_hz},
            'doppler_sway': ${doppler_sway},
            'sway_hz': ${sway_hz},
            'tag_start_slots': ${tag_start_slots},
            'tag_start_spread_slots': ${tag_start_spread_slots},
            'tag_start_anew': ${tag_start_anew},
            'tag_jitter_slots': ${tag_jitter_slots},
            'tag_clock_ppm': ${tag_clock_ppm},
            'tag_clock_spread_ppm': ${tag_clock_spread_ppm},
            'tag_awake': ${tag_awake},
            'lu_start_slots': ${lu_start_slots},
            'lu_free': ${lu_free},
            'lu_clock_spread_ppm': ${lu_clock_spread_ppm},
            'lu_offset_spread': ${lu_offset_spread},
            'lu_on_frames': ${lu_on_frames},
            'lu_off_frames': ${lu_off_frames},
            'tx_offset_hz': ${tx_offset_hz},
            'rx_offset_hz': ${rx_offset_hz},
            'antenna_delay_samples': ${antenna_delay_samples},
            'interferer': '${interferer}',
            'interferer_dbm': ${interferer_dbm},
            'interferer_hz': ${interferer_hz},
            'interferer_bandwidth_hz': ${interferer_bandwidth_hz},
            'interferer_period_s': ${interferer_period_s},
            'interferer_duty': ${interferer_duty},
            'settling_s': ${settling_s},
            'settling_dc': ${settling_dc},
            'settling_image': ${settling_image},
            'agc_step_db': ${agc_step_db},
            'agc_period_s': ${agc_period_s},
            'iq_swapped': ${iq_swapped},
            'full_scale': ${full_scale},
        })

documentation: |-
    What real radios add to a channel. Give this block's ID to a Radio Emulator, and its sps to \
    the Reader: radio.sps, if the ID is radio. These settings cannot change while the flowgraph \
    runs.

    Samples per Slot: transmitters hold each slot's value for this many samples.
    Bandwidth: the share of the sample rate that the filters pass.
    DC: at each receiver, as a share of full scale.
    ADC Bits: None neither quantises nor clips.
    Headroom (dB): from the strongest antenna's RMS up to full scale.
    Echo (dB): the self-interference's echo, beside the self-interference.
    Echo Delay (samples): how much later the echo arrives; it may be a fraction.
    Delay (samples): from the AP's transmitter to its receiver.
    LU Delay (samples): how much later than the AP's slots the LU's arrive.
    Tag Delay (samples): the same for the tags: one number, or one for each.
    LU Offset (cycles/slot): the LU's carrier offset.
    LU Clock (ppm): how much slower the LU's slots run.
    Drift (rad/frame): the RMS rate at which the paths' phases rotate.
    Drops: lost runs of received samples, as [(first, count), ...].
    Time Stamps: whether an rx_time stream tag follows a drop.

    In the Field tab, a level of None is off. Hertz refer to the Radio Emulator's sample rate.
    Chain Phases: each TX and RX chain has a phase of its own.
    Amplifier (dBc): the part of each power amplifier's output that no gain explains; try -30.
    Amplifier Model: its curve. Polynomial has a third and a fifth order.
    RX Amplifier (dBc): the same level for each receiver's third order; try -50.
    TX Phase Noise (dBc), RX Phase Noise (dBc): of each synthesiser, which its chains share; try -46.
    Wide Corner (Hz), Narrow Corner (Hz): the phase noise's two parts are flat up to these.
    Narrow Share: the narrow part's share of its power.
    Motion (dB): the gain of a moving path between two antennas, or a list for several; try -62.
    Doppler (Hz): a moving path's mean shift.
    Doppler Sway, Sway Rate (Hz): the shift sways by this share of its mean, this often.

    The Clocks tab is for a format with a beacon. Each run draws a value within its spread.
    Tag Start (slots), Start Spread (slots): after the gap's end; try 1.5 and 2.5.
    Start Anew: draw the start for each frame, not once.
    Jitter (slots): the RMS of what each frame adds to it; try 0.2.
    Tag Clock (ppm), Clock Spread (ppm): how much slower a tag runs; try 0 and 20000.
    Tag Awake: the chance that a tag takes part in a frame. This, Tag Start and Tag Clock take \
    one number, or one for each tag.
    LU Start (slots): how long after the AP's frames the LU's start.
    LU Runs Free: add a time that is drawn over a whole frame.
    LU Clock Spread (ppm), LU Offset Spread: around LU Clock and LU Offset; try 5 and 0.0366.
    LU On (frames), LU Off (frames): the LU sends, and is silent, for this long in turn.

    The Faults tab has another transmitter, and what real receivers do.
    TX Offset (Hz), RX Offset (Hz): how far each of the AP's synthesisers is above the carrier.
    Antenna Delay (samples): how much later a chain's samples come: one number, or one for each.
    Interferer Power (dBm): at an antenna while it is on; None is off.
    Interferer: a tone, a chirp, a frequency hopper or bursts of noise.
    Interferer Centre (Hz): from the carrier.
    Interferer Width (Hz): the chirp's sweep, or the width of a hop or a burst.
    Interferer Period (s): the length of a sweep, a hop or a mean burst.
    Interferer Duty: the share of the time with a hop in the band, or a burst.
    Settling (s): each receiver starts with more DC and image, which fall by 60 dB in this time.
    Settling DC, Settling Image: their sizes, as shares of full scale and of the signal's amplitude.
    AGC Step (dB), AGC Period (s): the gain steps up and down by this much, about this often.
    I/Q Swapped: I and Q change places in the output.
    Full Scale: the output's value at the converter's full scale, such as 1/16 for 12 bits in 16.

file_format: 1
