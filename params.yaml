# Every setting of the pipeline. After an edit, `dvc repro` reruns only the stages that read it.
# Units end each name. A key that is left out takes the value shown here. Where that is `profile`,
# the comment gives the values of the two profiles, as (paper | realistic). Any value of yours wins.

# Add a city with `pathskel city add`. Its sections override the shared ones below, key by key,
# as in `trace: {max_depth: 3}`. Leave an unused section as {}, since DVC needs it to exist.
cities:
  helsinki:
    map:
      file: pipeline/data/helsinki.osm.pbf
      center: [60.1673, 24.9398]
    materials: {}
    scene: {}
    layout: {}
    trace: {}
    skeleton: {}
    channel: {}
    tracking: {}
    overhead: {}
    learn: {}

# The window and how its buildings are read.
map:
  file: null                       # map file or folder, absolute or relative to params.yaml
  center: null                     # [lat, lon] in degrees
  size_m: 200                      # side of the square window, 20 to 3000
  margin_m: 60                     # buildings this far outside the window count too
  level_height_m: 3                # height of a storey, where the map gives only levels
  default_height_m: 15             # where neither a building nor its neighbours have one
  layer: null                      # of the buildings; null: chosen by evidence
  height_column: null              # null: one of the usual names
  floors_column: null              # null: one of the usual names
  ground_column: null              # the ground's level, where the heights are above sea level
  height_unit: null                # m or ft; null: as the column's name says
  crs: null                        # of files that declare none, as EPSG:32633
  streets_file: null               # null: the streets are in `file`
  streets_layer: null              # null: chosen by evidence
  heights_file: null               # a second map, whose heights replace guesses
  heights_layer: null              # of that second map
  credit: null                     # for what is not from OpenStreetMap
  licence: null                    # of the same, such as CC-BY-4.0
  trees_file: null                 # null: the trees are those tagged in `file`
  trees_layer: null                # null: chosen by evidence
  tree_position_columns: null      # of a table of trees, as "lat,lon"; null: the usual names
  tree_height_column: null         # null: one of the usual names
  crown_diameter_column: null      # null: one of the usual names
  crown_base_column: null          # null: one of the usual names
  tree_unit: null                  # m or ft, of those of the three columns that name none
  tree_height_m: 10                # of a tree or a row, where the map gives none
  wood_height_m: 20                # of a wood, likewise
  crown_diameter_ratio: 0.6        # a crown's diameter over the tree's height, likewise
  crown_base_ratio: 0.3            # its underside's height over the tree's, likewise

# Which buildings are brick and which are glass.
materials:
  mode: random                     # random, or tags: `building:material` where given, else random
  glass_share: 0.5                 # chance that a building is glass
  seed: 1                          # with a building's OSM id, decides its draw
  by_osm_id: {}                    # set buildings yourself, as in {way/123: glass}

# The profile, the carrier and what walls do to it.
scene:
  profile: paper                   # paper or realistic: sets each key that says `profile`
  frequency_hz: 28e9               # carrier
  loss_frequency_hz: 28e9          # where the losses below hold, whatever the carrier
  brick:                           # walls and roofs of brick buildings
    relative_permittivity: null    # null: from ITU-R P.2040
    conductivity_s_per_m: null     # null: from ITU-R P.2040
    loss_db: 28.3                  # through one wall, head-on
    thickness_m: null              # null: the thinnest wall with that loss
    scattering_coefficient: profile # (0 | 0.4) S: a share S² of the reflected power is diffuse
    xpd_coefficient: profile       # (0 | 0.14) share of that which changes polarisation
  glass:                           # walls and roofs of glass buildings
    relative_permittivity: null    # null: from ITU-R P.2040
    conductivity_s_per_m: null     # null: from ITU-R P.2040
    loss_db: profile               # (3.9 | coated) through one wall, head-on
    thickness_m: null              # null: the thinnest wall with that loss
    scattering_coefficient: profile # (0 | 0.4) S: a share S² of the reflected power is diffuse
    xpd_coefficient: profile       # (0 | 0.14) share of that which changes polarisation
    coated: profile                # (false | true) true: TR 38.901's loss at the carrier, not loss_db
  ground:                          # flat; concrete unless set here
    relative_permittivity: null    # null: from ITU-R P.2040
    conductivity_s_per_m: null     # null: from ITU-R P.2040
  indoor_loss_db_per_m: profile    # (0 | 0.5) along a path inside a building
  trees:                           # single trees, rows and woods
    enabled: profile               # (false | true) true: paths lose power in the map's trees
    leaves: true                   # false: all trees are bare, as in winter
    loss_db_per_m: null            # in a crown; null: ITU-R P.833's at the carrier

# Sites, grid and routes.
layout:
  grid_spacing_m: 2                # side of a grid cell
  point_height_m: 1.5              # of a user's antenna above the ground; raise it for drones
  sites:                           # base stations
    count: 2                       # sites put on walls to cover the streets, if there is no file
    height_m: 6                    # above the ground
    placed: []                     # further sites, as [{lat: 60.17, lon: 24.94}]
    file: null                     # your list of sites in routes/: CSV, XLSX or GIS points
    layer: null                    # its layer or sheet, if several have points
    crs: null                      # of its positions, as EPSG:3067; null: as it declares, or degrees
    height_unit: null              # m or ft; null: as the column's head says, or metres
    columns:                       # its columns' heads; null: found by their usual names
      lat: null                    # or the northing
      lon: null                    # or the easting
      name: null                   # of the site or sector
      height: null                 # above the ground
      azimuth: null                # clockwise from north
      tilt: null                   # downward; a list is added up, and -HEAD is negated
    indoors: refuse                # for a site of yours inside a building: refuse, move or skip
  routes:                          # routes along the streets
    train: 40                      # routes on which policies are tuned
    test: 40                       # routes on which they are scored
    length_m: null                 # null: 140, or less where the window lacks room
    spacing_m: 1                   # between a route's points
    seed: 1                        # of the random routes
    user: []                       # your own routes, as [{file: routes/walk.gpx}]

# Ray tracing.
trace:
  solver: chain                    # chain, or reference: stock Sionna, and far slower
  max_depth: 5                     # interactions per path; crossing a building takes two
  max_paths: profile               # (25 | 40) strongest paths stored per link
  diffraction: profile             # (false | true) let a path bend round one corner or roof edge
  gain_floor_db: -160              # weaker paths are dropped
  range_m: 300                     # a site is traced to points this near
  tile_points: 32768               # points per checkpoint; changes no result
  mixed_edges: profile             # (false | true) also diffract where brick meets glass
  diffraction_detour_m: profile    # (null | 200) most that a diffracted path exceeds the straight line; null: any
  own_wall_bounce: profile         # (true | false) false: no site bounces off the wall it is on
  polarisation: profile            # (vertical | both) vertical, or both: 2 x 2 coefficients per path
  scattered_paths: 12              # that carry a link's diffuse power, if walls scatter
  reflections_after_scattering: 2  # off walls and the ground; each more is slower
  seed: 1                          # of the scattered paths' places and phases

# Which paths make a skeleton.
skeleton:
  size: 5                          # paths in a skeleton, the paper's L
  min_separation_deg: profile      # (1 | 12.7) paths nearer in both azimuths share one slot

# Arrays, link budget and fading.
channel:
  tx_antennas: 8                   # elements in a row of the site's array
  rx_antennas: profile             # (8 | 2) elements in a row of the user's array
  tx_rows: profile                 # (1 | 8) of the site's array; 1: linear
  rx_rows: profile                 # (1 | 2) of each of the user's panels
  rx_panels: profile               # (1 | 2) facing evenly around the device
  tx_tilt_deg: profile             # (0 | 10) downward, of each site that is given no tilt
  tx_element:                      # of the site's array
    polarisation: profile          # (null | cross) V, H, VH or cross; null: ideal, with no pattern
    beamwidth_deg: 65              # at half power
    gain_dbi: 8                    # straight ahead
  rx_element:                      # of the user's panels
    polarisation: profile          # (null | VH) V, H, VH or cross; null: ideal, with no pattern
    beamwidth_deg: profile         # (65 | 90) at half power
    gain_dbi: profile              # (8 | 5) straight ahead
  tx_power_dbm: profile            # (30 | 23) of the site
  bandwidth_hz: 500e6              # of data and pilots
  noise_dbm_per_hz: profile        # (-174 | -164) thermal noise; add a noise figure here
  max_bits_per_s_per_hz: profile   # (null | 7.4) of the best modulation and code; null: no limit
  pilot_gain_db: profile           # (0 | 20) processing gain; 0: one symbol
  codebook_oversampling: 2         # beams per antenna in the searches' DFT codebooks
  gain_model: traced               # traced, or paper: path loss exponent plus wall losses
  path_loss_exponent: 3            # of gain_model: paper
  fading: profile                  # (rayleigh | traced) rayleigh: a draw per path and point; traced: the rays' own phases
  speed_km_per_h: 5                # of the user
  step_s: profile                  # (null | 0.1) between choices of beams; null: one at each point
  turn_deg_per_s: profile          # (0 | 30) RMS, of the device; 0: it faces along the route
  sway_deg: profile                # (0 | 15) RMS of the device's tilt and roll
  body_loss_db: profile            # (0 | 30) on paths that the user's body cuts
  blockers_per_m2: 0               # people who walk past the user
  blocker_loss_db: 20              # on a path that one of them cuts
  seed: 1                          # of the fading, the blockers and the hand

# Beam tracking along the routes.
tracking:
  study: profile                   # (paper | realistic) which policies are compared, and on what
  budgets: [4, 6, 8, 10, 12, 14, 17, 20, 25, 30, 40, 50] # mean updates per route to tune each policy for, the first one included
  budget: profile                  # (25 | 10) the one that metrics and sweeps use
  distance_norm: frobenius         # of Algorithm 1's skeleton distance: frobenius or spectral
  position_error_m: profile        # (0 | 3) RMS, of what the user reports
  compass_error_deg: profile       # (0 | 20) RMS, of the way that the device takes itself to face
  sweeps: false                    # also run the sensitivity study, which is slow
  seed: 1                          # of the pilots' noise and the sensors' errors
  handover:                        # which site serves a user
    enabled: profile               # (false | true) false: a route keeps the layout's sites
    hysteresis_db: 3               # by which another site has to lead
    time_to_trigger_s: 0.32        # for which it has to lead
  twin:                            # the imperfect city behind the database
    enabled: profile               # (false | true) false: the database comes from the dataset itself
    footprint_error_m: 1           # RMS shift of each building
    seed: 1                        # of the shifts and of the twin's own materials
  cost:                            # what pilots and messages cost
    interval_s: 0.02               # of a step, if channel.step_s is null
    pilot_s: profile               # (1.5909e-05 | 8.92e-06) an 802.11ad sweep frame and its gap
    ssb_period_s: 0.02             # between a site's bursts of SSBs
    message_s: 1.5909e-05          # a report or update, less its bits
    control_rate_bps: 27.5e6       # of reports and updates
    bits_per_path: 32              # in an update: its angles and a gain
    bits_per_report: 16            # the best pilot's index and strength
    bits_per_position: 64          # the user's position and heading
    site_power_w: 5                # drawn during pilots and messages
    user_power_w: 1                # drawn during pilots and messages

# The skeleton database under a moving crowd.
overhead:
  users: 100                       # in the run that is shown over time
  sweep_users: [10, 20, 50, 100, 200, 500, 1000] # the rows of users.csv
  duration_s: 420                  # simulated, after a warm-up
  window_s: 60                     # the duration over which C counts requests
  aging_s: 120                     # T-aging: a skeleton this old is searched for again
  refusal_share: 0                 # of requests that users turn down
  vehicle_share: 0.2               # of users; the others walk
  pedestrian_km_per_h: 5           # mean speed
  vehicle_km_per_h: 30             # mean speed
  obstacles_per_hectare: 40        # vans and the like, which make skeletons go stale
  obstacle_stay_s: 300             # mean time that one stays
  seed: 1                          # of the crowd, the picks and the obstacles
  loop:                            # tracking on the crowd's database
    users: [10, 100, 1000]         # crowd sizes; []: skip
    aging_s: [30, 120, 600]        # values of T-aging

# Predicting the best beam pair from position.
learn:
  steps: 1500                      # of 256 examples each, in 20 equal rounds
  hidden_units: 96                 # in each of the model's three layers
  max_links: 20000                 # of each split; a larger one is sampled
  seed: 1                          # of the sample, the headings and the weights
  tasks:                           # in the realistic study, the best beam from measurements too
    measurement_error_db: 2        # RMS, of each measured RSRP
    speed_km_per_h: 30             # in the temporal task
    gap_m: 5                       # between the ground of any two splits
    steps: 3000                    # of training each task's network
