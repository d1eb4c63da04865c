openapi: 3.1.0
info:
  title: tim-proxy's API for Org-Admins
  version: "1"
  description: >-
    Errors are Matrix errors. Every route may answer 401 without a valid token, 403 to anyone but an Org-Admin, 502 if
    the homeserver fails, and 503 if the database does.
servers:
  - url: /tim-admin/v1
security:
  - token: []

paths:
  /users:
    get:
      summary: List the users, blocked ones too
      parameters: [$ref: "#/components/parameters/from", $ref: "#/components/parameters/limit"]
      responses:
        "200":
          description: A page. The last one has no `next`.
          content:
            application/json:
              schema:
                type: object
                required: [users]
                properties:
                  users: { type: array, items: { $ref: "#/components/schemas/User" } }
                  next: { type: string }
        default: { $ref: "#/components/responses/error" }
    post:
      summary: Create a user
      description: 409 if the user exists, and 400 M_WEAK_PASSWORD if the password misses the homeserver's policy.
      requestBody:
        required: true
        content:
          application/json:
            schema:
              type: object
              required: [localpart]
              properties:
                localpart: { type: string, pattern: "^[a-z0-9._=/+-]+$" }
                display_name: { type: string, maxLength: 256 }
                password: { type: string, minLength: 8, maxLength: 512 }
      responses:
        "200":
          description: The new user
          content: { application/json: { schema: { $ref: "#/components/schemas/User" } } }
        default: { $ref: "#/components/responses/error" }

  /users/{mxid}:
    parameters: [$ref: "#/components/parameters/mxid"]
    delete:
      summary: Log a user out, deactivate them for good, and delete their releases
      responses: &done
        "200": { description: It is done }
        default: { $ref: "#/components/responses/error" }
  /users/{mxid}/block:
    parameters: [$ref: "#/components/parameters/mxid"]
    post: { summary: Log a user out everywhere and bar their logins, responses: *done }
  /users/{mxid}/unblock:
    parameters: [$ref: "#/components/parameters/mxid"]
    post: { summary: Let a user log in again, responses: *done }
  /users/{mxid}/logout:
    parameters: [$ref: "#/components/parameters/mxid"]
    post: { summary: Log a user out everywhere, responses: *done }
  /users/{mxid}/sessions:
    parameters: [$ref: "#/components/parameters/mxid"]
    get:
      summary: List a user's devices
      responses:
        "200":
          description: All of them
          content:
            application/json:
              schema:
                type: object
                required: [sessions]
                properties:
                  sessions:
                    type: array
                    items:
                      type: object
                      required: [device_id]
                      properties:
                        device_id: { type: string }
                        display_name: { type: [string, "null"] }
                        last_seen_ts: { type: [integer, "null"], description: Unix milliseconds }
        default: { $ref: "#/components/responses/error" }
  /users/{mxid}/sessions/{device}:
    parameters:
      - $ref: "#/components/parameters/mxid"
      - { name: device, in: path, required: true, schema: { type: string } }
    delete: { summary: Log one device out, responses: *done }

  /retention:
    get:
      summary: Read whether idle rooms are deleted, and when
      responses: &retention
        "200":
          description: The setting
          content: &retention-content
            application/json:
              schema:
                type: object
                required: [enabled, inactive_days]
                additionalProperties: false
                properties:
                  enabled: { type: boolean }
                  inactive_days: { type: integer, minimum: 1 }
        default: { $ref: "#/components/responses/error" }
    put:
      summary: Set that
      requestBody: { required: true, content: *retention-content }
      responses: *retention

  /support:
    get:
      summary: Read the stored document of /.well-known/matrix/support. 404 if there is none
      responses: &support
        "200":
          description: The document. It needs a contact or a page, and a contact needs an address or a user id.
          content: &support-content
            application/json:
              schema:
                type: object
                properties:
                  support_page: { type: string, format: uri }
                  contacts:
                    type: array
                    items:
                      type: object
                      required: [role]
                      properties:
                        role: { type: string, examples: [m.role.admin] }
                        email_address: { type: string, format: email }
                        matrix_id: { type: string }
        default: { $ref: "#/components/responses/error" }
    put:
      summary: Store it
      requestBody: { required: true, content: *support-content }
      responses: *support
    delete: { summary: Go back to the document of the flags, responses: *done }

  /audit:
    get:
      summary: Read the audit trail, the newest entry first
      parameters: [$ref: "#/components/parameters/from", $ref: "#/components/parameters/limit"]
      responses:
        "200":
          description: A page. The last one has no `next`.
          content:
            application/json:
              schema:
                type: object
                required: [entries]
                properties:
                  next: { type: string }
                  entries:
                    type: array
                    items:
                      type: object
                      properties:
                        ts: { type: integer, description: Unix milliseconds }
                        actor: { type: string, description: "A user id, `portal` or `shell`" }
                        action:
                          enum: [create-user, block, unblock, logout, end-session, delete-user, set-retention,
                            set-support, delete-support]
                        subject: { type: string }
                        outcome: { type: string }
        default: { $ref: "#/components/responses/error" }

components:
  securitySchemes:
    token:
      type: http
      scheme: bearer
      description: The Matrix access token of a user in --org-admin, or the portal's token for this domain
  parameters:
    mxid:
      name: mxid
      in: path
      required: true
      description: An unknown user gives 404. The proxy's own admin user gives 403 for all that would lock it out.
      schema: { type: string }
    from: { name: from, in: query, description: The `next` of the page before, schema: { type: string } }
    limit: { name: limit, in: query, description: 1000 at most, schema: { type: integer, minimum: 1, default: 100 } }
  schemas:
    User:
      type: object
      required: [user_id, display_name, blocked]
      properties:
        user_id: { type: string }
        display_name: { type: [string, "null"] }
        blocked: { type: boolean }
  responses:
    error:
      description: A Matrix error
      content:
        application/json:
          schema:
            type: object
            required: [errcode, error]
            properties: { errcode: { type: string }, error: { type: string } }
