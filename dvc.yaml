# Each stage runs once per city of params.yaml, so `dvc repro dataset@helsinki` stops at a dataset.
# Outputs persist: a stage swaps in its new output only when it succeeds, so a failure loses nothing.
vars:
  - code: .

stages:
  map:
    foreach: ${cities}
    do:
      cmd: pathskel stage map ${key}
      params:
        - map
        - cities.${key}.map
      deps:
        - ${item.map.file}
        - ${code}/pipeline/stages/map.py
        - ${code}/pipeline/params/load.py
        - ${code}/pipeline/params/map.py
        - ${code}/pipeline/city/layout/csv_table.py
        - ${code}/pipeline/city/layout/text_file.py
        - ${code}/pipeline/city/osm
        - ${code}/common/credit.py
        - ${code}/constraints.txt
      outs:
        - data/${key}/map: {persist: true}
      metrics:
        - results/${key}/metrics/map.json: {persist: true}

  materials:
    foreach: ${cities}
    do:
      cmd: pathskel stage materials ${key}
      params:
        - materials
        - cities.${key}.materials
      deps:
        - data/${key}/map
        - ${code}/pipeline/stages/materials.py
        - ${code}/pipeline/params/load.py
        - ${code}/pipeline/params/materials.py
        - ${code}/pipeline/city/materials.py
        - ${code}/constraints.txt
      outs:
        - data/${key}/materials: {persist: true}

  scene:
    foreach: ${cities}
    do:
      cmd: pathskel stage scene ${key}
      params:
        - scene
        - cities.${key}.scene
      deps:
        - data/${key}/map
        - data/${key}/materials
        - ${code}/pipeline/stages/scene.py
        - ${code}/pipeline/params/load.py
        - ${code}/pipeline/params/profiles.py
        - ${code}/pipeline/params/scene.py
        - ${code}/raytrace/scene
        - ${code}/raytrace/slab.py
        - ${code}/common/constants.py
        - ${code}/constraints.txt
      outs:
        - data/${key}/scene: {persist: true}

  layout:
    foreach: ${cities}
    do:
      cmd: pathskel stage layout ${key}
      params:
        - layout
        - cities.${key}.layout
        - scene
        - cities.${key}.scene
        - channel
        - cities.${key}.channel
      deps:
        - data/${key}/map
        - data/${key}/materials
        - routes
        - ${code}/pipeline/stages/layout.py
        - ${code}/pipeline/params/load.py
        - ${code}/pipeline/params/profiles.py
        - ${code}/pipeline/params/channel.py
        - ${code}/pipeline/params/layout.py
        - ${code}/pipeline/params/sites.py
        - ${code}/pipeline/params/user_route.py
        - ${code}/pipeline/own_routes.py
        - ${code}/pipeline/own_sites.py
        - ${code}/pipeline/used_inputs.py
        - ${code}/pipeline/city/layout
        - ${code}/pipeline/city/osm
        - ${code}/dataset/schema.py
        - ${code}/common/colours.py
        - ${code}/common/lettering.py
        - ${code}/constraints.txt
      outs:
        - data/${key}/layout: {persist: true}
        - results/${key}/map_check.png: {persist: true}
      metrics:
        - results/${key}/metrics/layout.json: {persist: true}

  trace:
    foreach: ${cities}
    do:
      cmd: pathskel stage trace ${key}
      params:
        - trace
        - cities.${key}.trace
        - scene
        - cities.${key}.scene
      deps:
        - data/${key}/scene
        - data/${key}/layout
        - ${code}/pipeline/stages/trace.py
        - ${code}/pipeline/params/load.py
        - ${code}/pipeline/params/profiles.py
        - ${code}/pipeline/params/trace.py
        - ${code}/raytrace/jobs
        - ${code}/raytrace/llvm.py
        - ${code}/raytrace/slab.py
        - ${code}/raytrace/solvers
        - ${code}/raytrace/scene/markup.py
        - ${code}/raytrace/scene/materials.py
        - ${code}/dataset/read/orientation.py
        - ${code}/dataset/schema.py
        - ${code}/common/compiled.py
        - ${code}/common/constants.py
        - ${code}/common/foliage.py
        - ${code}/constraints.txt
      outs:
        - data/${key}/trace: {persist: true}

  dataset:
    foreach: ${cities}
    do:
      cmd: pathskel stage dataset ${key}
      params:
        - map
        - cities.${key}.map
        - materials
        - cities.${key}.materials
        - scene
        - cities.${key}.scene
        - layout
        - cities.${key}.layout
        - trace
        - cities.${key}.trace
        - skeleton
        - cities.${key}.skeleton
      deps:
        - data/${key}/map
        - data/${key}/materials
        - data/${key}/scene
        - data/${key}/layout
        - data/${key}/trace
        - ${code}/pipeline/stages/dataset.py
        - ${code}/pipeline/params/load.py
        - ${code}/pipeline/params/profiles.py
        - ${code}/pipeline/params/skeleton.py
        - ${code}/raytrace/jobs/columns.py
        - ${code}/raytrace/jobs/encode.py
        - ${code}/raytrace/jobs/store.py
        - ${code}/raytrace/solvers/types.py
        - ${code}/dataset/build
        - ${code}/dataset/read
        - ${code}/dataset/schema.py
        - ${code}/dataset/skeleton.py
        - ${code}/dataset/splits.py
        - ${code}/dataset/statistics
        - ${code}/common/colours.py
        - ${code}/common/constants.py
        - ${code}/common/path_loss.py
        - ${code}/common/style.py
        - ${code}/common/foliage.py
        - ${code}/constraints.txt
      outs:
        - data/${key}/dataset: {persist: true}
      metrics:
        - results/${key}/metrics/dataset.json: {persist: true}

  twin:
    foreach: ${cities}
    do:
      cmd: pathskel stage twin ${key}
      params:
        - materials
        - cities.${key}.materials
        - scene
        - cities.${key}.scene
        - trace
        - cities.${key}.trace
        - skeleton
        - cities.${key}.skeleton
        - tracking
        - cities.${key}.tracking
      deps:
        - data/${key}/map
        - data/${key}/dataset
        - ${code}/pipeline/stages/twin.py
        - ${code}/pipeline/stages/materials.py
        - ${code}/pipeline/stages/scene.py
        - ${code}/pipeline/stages/trace.py
        - ${code}/pipeline/stages/dataset.py
        - ${code}/pipeline/params/load.py
        - ${code}/pipeline/params/profiles.py
        - ${code}/pipeline/params/materials.py
        - ${code}/pipeline/params/scene.py
        - ${code}/pipeline/params/skeleton.py
        - ${code}/pipeline/params/trace.py
        - ${code}/pipeline/params/twin.py
        - ${code}/pipeline/twin.py
        - ${code}/pipeline/twin_data.py
        - ${code}/pipeline/city/layout
        - ${code}/pipeline/city/materials.py
        - ${code}/pipeline/city/shifts.py
        - ${code}/raytrace/jobs
        - ${code}/raytrace/llvm.py
        - ${code}/raytrace/scene
        - ${code}/raytrace/slab.py
        - ${code}/raytrace/solvers
        - ${code}/dataset/build
        - ${code}/dataset/read
        - ${code}/dataset/schema.py
        - ${code}/dataset/skeleton.py
        - ${code}/dataset/splits.py
        - ${code}/dataset/statistics
        - ${code}/common/colours.py
        - ${code}/common/compiled.py
        - ${code}/common/constants.py
        - ${code}/common/path_loss.py
        - ${code}/common/style.py
        - ${code}/common/foliage.py
        - ${code}/constraints.txt
      outs:
        - data/${key}/twin: {persist: true}

  tracking:
    foreach: ${cities}
    do:
      cmd: pathskel stage tracking ${key}
      params:
        - channel
        - cities.${key}.channel
        - tracking
        - cities.${key}.tracking
      deps:
        - data/${key}/dataset
        - data/${key}/twin
        - ${code}/pipeline/stages/tracking.py
        - ${code}/pipeline/params/load.py
        - ${code}/pipeline/params/profiles.py
        - ${code}/pipeline/params/channel.py
        - ${code}/pipeline/params/tracking.py
        - ${code}/pipeline/params/twin.py
        - ${code}/pipeline/conditions.py
        - ${code}/pipeline/twin_data.py
        - ${code}/analysis/channel
        - ${code}/analysis/style.py
        - ${code}/analysis/tracking
        - ${code}/dataset/drawing.py
        - ${code}/dataset/read
        - ${code}/dataset/schema.py
        - ${code}/dataset/skeleton.py
        - ${code}/dataset/splits.py
        - ${code}/common/colours.py
        - ${code}/common/compiled.py
        - ${code}/common/constants.py
        - ${code}/common/credit.py
        - ${code}/common/csv_file.py
        - ${code}/common/intervals.py
        - ${code}/common/lettering.py
        - ${code}/common/path_loss.py
        - ${code}/common/style.py
        - ${code}/common/foliage.py
        - ${code}/constraints.txt
      outs:
        - results/${key}/tracking: {persist: true}
      metrics:
        - results/${key}/metrics/tracking.json: {persist: true}
      plots:
        - results/${key}/plots/tradeoff.csv:
            persist: true
            template: scatter
            x: updates_per_route
            y: rate_ratio
            title: Rate kept on test routes in ${key}

  overhead:
    foreach: ${cities}
    do:
      cmd: pathskel stage overhead ${key}
      params:
        - channel
        - cities.${key}.channel
        - tracking
        - cities.${key}.tracking
        - overhead
        - cities.${key}.overhead
      deps:
        - data/${key}/dataset
        - ${code}/pipeline/stages/overhead.py
        - ${code}/pipeline/params/load.py
        - ${code}/pipeline/params/profiles.py
        - ${code}/pipeline/params/channel.py
        - ${code}/pipeline/params/overhead.py
        - ${code}/pipeline/params/tracking.py
        - ${code}/pipeline/params/twin.py
        - ${code}/pipeline/conditions.py
        - ${code}/analysis/channel
        - ${code}/analysis/overhead
        - ${code}/analysis/style.py
        - ${code}/analysis/tracking
        - ${code}/dataset/read
        - ${code}/dataset/schema.py
        - ${code}/dataset/skeleton.py
        - ${code}/dataset/splits.py
        - ${code}/common/colours.py
        - ${code}/common/compiled.py
        - ${code}/common/constants.py
        - ${code}/common/credit.py
        - ${code}/common/csv_file.py
        - ${code}/common/intervals.py
        - ${code}/common/lettering.py
        - ${code}/common/path_loss.py
        - ${code}/common/style.py
        - ${code}/common/foliage.py
        - ${code}/constraints.txt
      outs:
        - results/${key}/overhead: {persist: true}
      metrics:
        - results/${key}/metrics/overhead.json: {persist: true}
      plots:
        - results/${key}/plots/users.csv:
            persist: true
            template: linear
            x: users
            y: requests_per_min_mean
            title: Database requests per user in ${key}

  learn:
    foreach: ${cities}
    do:
      cmd: pathskel stage learn ${key}
      params:
        - channel
        - cities.${key}.channel
        - tracking
        - cities.${key}.tracking
        - learn
        - cities.${key}.learn
      deps:
        - data/${key}/dataset
        - data/${key}/twin
        - ${code}/pipeline/stages/learn.py
        - ${code}/pipeline/params/load.py
        - ${code}/pipeline/params/profiles.py
        - ${code}/pipeline/params/channel.py
        - ${code}/pipeline/params/learn.py
        - ${code}/pipeline/params/tracking.py
        - ${code}/pipeline/params/twin.py
        - ${code}/pipeline/conditions.py
        - ${code}/pipeline/tasks.py
        - ${code}/pipeline/twin_data.py
        - ${code}/analysis/channel
        - ${code}/analysis/learn
        - ${code}/analysis/style.py
        - ${code}/analysis/tracking
        - ${code}/dataset/build/parquet.py
        - ${code}/dataset/examples.py
        - ${code}/dataset/read
        - ${code}/dataset/schema.py
        - ${code}/dataset/skeleton.py
        - ${code}/dataset/splits.py
        - ${code}/dataset/tasks
        - ${code}/dataset/tensorflow.py
        - ${code}/dataset/verify
        - ${code}/common/colours.py
        - ${code}/common/compiled.py
        - ${code}/common/constants.py
        - ${code}/common/csv_file.py
        - ${code}/common/intervals.py
        - ${code}/common/path_loss.py
        - ${code}/common/style.py
        - ${code}/common/foliage.py
        - ${code}/constraints.txt
      outs:
        - results/${key}/learn: {persist: true}
      metrics:
        - results/${key}/metrics/learn.json: {persist: true}

  report:
    foreach: ${cities}
    do:
      cmd: pathskel stage report ${key}
      deps:
        - data/${key}/layout
        - data/${key}/dataset
        - results/${key}/map_check.png
        - results/${key}/tracking
        - results/${key}/overhead
        - results/${key}/learn
        - ${code}/pipeline/stages/report.py
        - ${code}/pipeline/index.py
        - ${code}/analysis/channel
        - ${code}/analysis/report
        - ${code}/analysis/style.py
        - ${code}/dataset/read
        - ${code}/dataset/schema.py
        - ${code}/dataset/skeleton.py
        - ${code}/dataset/splits.py
        - ${code}/dataset/statistics
        - ${code}/common/colours.py
        - ${code}/common/constants.py
        - ${code}/common/credit.py
        - ${code}/common/path_loss.py
        - ${code}/common/style.py
        - ${code}/common/foliage.py
        - ${code}/constraints.txt
      outs:
        - results/${key}/report.html: {persist: true}
