openapi: 3.0.3
info:
  title: squintstream
  version: "1"
  description: >-
    Streams' committed states, from any replica that runs with --api. Later releases may add
    fields, so pass over those that you do not know. A number that is not finite is null.
security:
  - token: []

paths:
  /v1/blends:
    get:
      operationId: blends
      summary: The current blends of a stream's open rounds, by round and then by quantile.
      description: A stream with lanes gives each round's nearest horizon. One with no open rounds gives an empty array.
      parameters: [$ref: "#/components/parameters/stream"]
      responses:
        "200":
          description: The blends, as they were last published.
          headers: &commit
            Squint-Partition:
              description: The stream's partition of the input.
              required: true
              schema: {type: integer}
            Squint-Offset:
              description: The first offset of that partition that the answer does not include.
              required: true
              schema: {type: integer, format: int64}
          content:
            application/json:
              schema: {type: array, items: {$ref: "#/components/schemas/Blend"}}
        "400": {$ref: "#/components/responses/BadRequest"}
        "401": {$ref: "#/components/responses/Unauthorized"}
        "404": {$ref: "#/components/responses/NoStream"}
        "429": {$ref: "#/components/responses/Busy"}
        "503": {$ref: "#/components/responses/Unavailable"}

  /v1/weights:
    get:
      operationId: weights
      summary: Any stream's weights, regret, bound and findings.
      parameters: [$ref: "#/components/parameters/stream"]
      responses:
        "200":
          description: The stream.
          headers: *commit
          content:
            application/json:
              schema: {$ref: "#/components/schemas/Weights"}
        "400": {$ref: "#/components/responses/BadRequest"}
        "401": {$ref: "#/components/responses/Unauthorized"}
        "404": {$ref: "#/components/responses/NoStream"}
        "429": {$ref: "#/components/responses/Busy"}
        "503": {$ref: "#/components/responses/Unavailable"}

  /v1/score:
    get:
      operationId: score
      summary: A rolling stream's scorecard.
      parameters: [$ref: "#/components/parameters/stream"]
      responses:
        "200":
          description: Mean losses over about the last 100 rounds.
          headers: *commit
          content:
            application/json:
              schema: {$ref: "#/components/schemas/Score"}
        "400": {$ref: "#/components/responses/BadRequest"}
        "401": {$ref: "#/components/responses/Unauthorized"}
        "404": {$ref: "#/components/responses/NoStream"}
        "409": {$ref: "#/components/responses/NotRolling"}
        "429": {$ref: "#/components/responses/Busy"}
        "503": {$ref: "#/components/responses/Unavailable"}

components:
  securitySchemes:
    token: {type: http, scheme: bearer, description: The contents of --api-token-file.}

  parameters:
    stream: {name: stream, in: query, required: true, description: The stream's id., schema: {type: string, minLength: 1}}

  responses:
    BadRequest:
      description: "bad_request: the stream's id is missing, repeated, too long or not UTF-8."
      content: &problem
        application/json:
          schema: {$ref: "#/components/schemas/Problem"}
    Unauthorized:
      description: "unauthorized: the token is missing or wrong."
      content: *problem
    NoStream:
      description: "no_stream: the owner of every partition that could hold the stream has looked."
      content: *problem
    NotRolling:
      description: "not_rolling: the stream has another algorithm, and so no scorecard."
      content: *problem
    Busy:
      description: "busy: too many requests are under way."
      headers: &retry
        Retry-After: {required: true, schema: {type: integer}}
      content: *problem
    Unavailable:
      description: "unavailable: a partition is restoring, parked or between owners, or its owner does not answer."
      headers: *retry
      content: *problem

  schemas:
    Problem:
      type: object
      required: [cause, detail]
      properties:
        cause: {type: string, enum: [bad_request, unauthorized, no_stream, not_rolling, busy, unavailable]}
        detail: {type: string, description: "What happened and what to do, for people. Its wording may change."}

    Number: {type: number, nullable: true}
    Names: {type: array, items: {type: string}}
    ByModel: {type: object, additionalProperties: {$ref: "#/components/schemas/Number"}}

    Blend:
      type: object
      required: [stream, round, weights, forecast, values]
      properties:
        stream: {type: string}
        round: {type: integer, format: int64}
        time: {type: string, format: date-time}
        horizon: {type: integer, format: int64, description: "In a rolling stream, the round's lead when the blend was made."}
        quantile: {type: number, description: A point forecast has none.}
        forecast: {type: number, nullable: true, description: It is null if the guard has set every forecast aside.}
        weights: {$ref: "#/components/schemas/ByModel"}
        values: {$ref: "#/components/schemas/ByModel"}
        offset: {type: number, description: What --debias has added to the weighted mean.}
        set_aside: {$ref: "#/components/schemas/Names"}
        waiting: {$ref: "#/components/schemas/Names"}

    Weights:
      type: object
      required: [stream, partition, round, rounds, experts, regret, bound, settings]
      properties:
        stream: {type: string}
        partition: {type: integer}
        round: {type: integer, format: int64, nullable: true, description: The number of the last round that was played.}
        rounds: {type: integer, format: int64, description: How many were played.}
        experts: {type: integer}
        leader: {type: string}
        regret: {$ref: "#/components/schemas/Number"}
        bound: {$ref: "#/components/schemas/Number"}
        set_aside: {$ref: "#/components/schemas/Names"}
        weights: {$ref: "#/components/schemas/ByModel"}
        offset: {$ref: "#/components/schemas/Number"}
        settings: {type: object, additionalProperties: {type: string}}
        lanes:
          type: array
          description: A rolling or a live stream has its weights here, for each band and side, or each lane.
          items: {$ref: "#/components/schemas/Lane"}
        lane_count: {type: integer}
        open_rounds: {type: integer}
        expires_next: {type: integer, format: int64, description: The open round that the next new one would push out.}

    Lane:
      type: object
      required: [horizon, quantile, rounds, regret, bound, weights]
      properties:
        horizon: {type: integer, format: int64, nullable: true}
        quantile: {type: number, nullable: true}
        rounds: {type: integer, format: int64}
        leader: {type: string}
        regret: {$ref: "#/components/schemas/Number"}
        bound: {$ref: "#/components/schemas/Number"}
        weights: {$ref: "#/components/schemas/ByModel"}
        median: {$ref: "#/components/schemas/Number"}
        offset: {$ref: "#/components/schemas/Number"}

    Score:
      type: object
      required: [stream, loss, models, bands]
      properties:
        stream: {type: string}
        loss: {type: string, description: The point forecasts' loss. Quantiles have the pinball loss.}
        models:
          type: array
          items:
            type: object
            required: [name, shadow, weight, silent_rounds]
            properties:
              name: {type: string}
              shadow: {type: boolean}
              weight: {type: number, description: Its mean share over the bands.}
              heard: {type: string, format: date-time}
              silent_rounds: {type: integer, format: int64, description: The rounds that have closed since it was heard.}
        bands: {type: array, items: {$ref: "#/components/schemas/Band"}}

    Band:
      type: object
      required: [from_lead, to_lead, quantiles, rounds, blend, average, median, models, intervals]
      properties:
        from_lead: {type: integer, format: int64}
        to_lead: {type: integer, format: int64}
        quantiles: {type: boolean, description: Whether it scores the quantiles or the point forecasts.}
        rounds: {type: number, description: "Old rounds fade, so this is not whole."}
        blend: {$ref: "#/components/schemas/Number"}
        average: {$ref: "#/components/schemas/Number"}
        median: {$ref: "#/components/schemas/Number"}
        models:
          type: object
          additionalProperties:
            type: object
            required: [rounds, loss, blend]
            properties:
              rounds: {type: number}
              loss: {$ref: "#/components/schemas/Number"}
              blend: {type: number, nullable: true, description: The blend's loss on the same rounds.}
        intervals:
          type: array
          items:
            type: object
            required: [level, rounds, coverage]
            properties:
              level: {type: number}
              rounds: {type: number}
              coverage: {$ref: "#/components/schemas/Number"}
