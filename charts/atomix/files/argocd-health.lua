-- Argo CD's health check for every resource of the group atomix.io. docs/production.md says how to install it.
local status = obj.status or {}
local conditions = {}
for _, condition in ipairs(status.conditions or {}) do
  conditions[condition.type] = condition
end

local function holds(name)
  return conditions[name] ~= nil and conditions[name].status == "True"
end

if status.observedGeneration ~= obj.metadata.generation or conditions.Ready == nil then
  return { status = "Progressing", message = "Waiting for the operator." }
end
local message = conditions.Ready.message
if holds("Stalled") then
  return { status = "Degraded", message = message }
end
if holds("Paused") then
  return { status = "Suspended", message = conditions.Paused.message }
end
if holds("Ready") then
  return { status = "Healthy", message = message }
end
return { status = "Progressing", message = message }
