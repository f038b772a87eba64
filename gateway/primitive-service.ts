// Describes a gRPC service whose methods each work on one primitive, and gives it the methods that all of them have.
import { BinaryReader } from '@bufbuild/protobuf/wire';
import { messageOf } from '../base/errors.js';
import { stringCodec } from '../client/codec.js';
import { invalid } from '../protocol/checks.js';
import type { PrimitiveMessages, WireName } from '../protocol/messages.js';
import type { Connection } from './connection.js';
import { Empty, type PrimitiveID, PrimitiveRequest } from './generated/common.js';
import { PrimitiveCall } from './primitive-call.js';

interface MessageType<Message> {
  encode(message: Message): { finish(): Uint8Array };
  decode(reader: BinaryReader): Message;
}

/** A method, as ts-proto describes it. */
interface MethodDefinition {
  readonly name: string;
  readonly requestType: MessageType<{ id: PrimitiveID | undefined; watch?: boolean }>;
  readonly responseType: MessageType<unknown>;
  readonly responseStream: boolean;
}

interface ServiceDefinition {
  readonly fullName: string;
  readonly methods: Readonly<Record<string, MethodDefinition>>;
}

type MessageOf<Type extends MessageType<unknown>> = ReturnType<Type['decode']>;

type Handler<Definition extends MethodDefinition, Name extends WireName> = (
  request: MessageOf<Definition['requestType']>,
  call: PrimitiveCall<Name>,
) => Definition['responseStream'] extends true
  ? AsyncIterable<MessageOf<Definition['responseType']>>
  : Promise<MessageOf<Definition['responseType']>>;

type Handlers<Service extends ServiceDefinition, Name extends WireName> = {
  [Key in keyof Service['methods']]: Handler<Service['methods'][Key], Name>;
};

/** The server's side of one call. */
export interface Exchange {
  readonly request: Uint8Array;
  readonly connection: Connection;
  readonly signal: AbortSignal;
  /** Sends one message of a stream, and waits while the caller is behind with its reading. */
  readonly send: (response: Uint8Array) => Promise<void>;
}

export interface Method {
  readonly path: string;
  readonly isStream?: boolean;
  /** Whether the call may last until its caller ends it, as a watch does. A gateway that stops does not wait for it. */
  isOpenEnded?(request: Uint8Array): boolean;
  /** Returns the response, or null at the end of a stream. */
  serve(exchange: Exchange): Promise<Uint8Array | null>;
}

interface PrimitiveKind<Name extends WireName> {
  readonly kind: string;
  readonly messages: PrimitiveMessages<Name>;
}

export function primitiveService<Service extends ServiceDefinition, Name extends WireName>(
  service: Service,
  primitive: PrimitiveKind<Name>,
  handlers: Handlers<Service, Name>,
): Method[] {
  const methods = Object.entries(service.methods).map(([key, definition]) =>
    methodOf(service.fullName, { definition, primitive, handler: handlers[key] as AnyHandler<Name> }),
  );
  // Java opens a primitive on the service itself, and Go on a service whose name is the plural.
  const serviceNames = [service.fullName, `${service.fullName}s`];
  return [
    ...methods,
    ...serviceNames.flatMap((name) => [createOf(name, primitive), closeOf(name, primitive)]),
  ];
}

type AnyHandler<Name extends WireName> = (request: unknown, call: PrimitiveCall<Name>) => unknown;

function methodOf<Name extends WireName>(
  serviceName: string,
  parts: { definition: MethodDefinition; primitive: PrimitiveKind<Name>; handler: AnyHandler<Name> },
): Method {
  const { definition, primitive, handler } = parts;
  const encode = (response: unknown): Uint8Array => definition.responseType.encode(response).finish();
  return {
    path: `/${serviceName}/${definition.name}`,
    isStream: definition.responseStream,
    isOpenEnded(bytes): boolean {
      if (!definition.responseStream) return definition.name === 'Lock';
      try {
        // Only the listings have the field `watch`. Every other stream is open-ended.
        return definition.requestType.decode(new BinaryReader(bytes)).watch ?? true;
      } catch {
        return false;
      }
    },
    serve({ request: bytes, connection, signal, send }): Promise<Uint8Array | null> {
      const request = decodeRequest(definition.requestType, bytes);
      return connection.use(
        { kind: primitive.kind, name: request.id?.name ?? '' },
        async (runner, released) => {
          const result = handler(
            request,
            new PrimitiveCall(runner, primitive.messages, { signal, released }),
          );
          if (!definition.responseStream) return encode(await result);
          for await (const response of result as AsyncIterable<unknown>) await send(encode(response));
          return null;
        },
      );
    },
  };
}

/** Every call opens its primitive, so Create has nothing left to do. */
function createOf<Name extends WireName>(serviceName: string, primitive: PrimitiveKind<Name>): Method {
  const definition = {
    name: 'Create',
    requestType: PrimitiveRequest,
    responseType: Empty,
    responseStream: false,
  };
  return methodOf(serviceName, { definition, primitive, handler: () => ({}) });
}

function closeOf(serviceName: string, { kind }: { readonly kind: string }): Method {
  return {
    path: `/${serviceName}/Close`,
    async serve({ request, connection }): Promise<Uint8Array> {
      await connection.closePrimitive(kind, decodeRequest(PrimitiveRequest, request).id?.name ?? '');
      return Empty.encode({}).finish();
    },
  };
}

function decodeRequest<Request>(type: MessageType<Request>, bytes: Uint8Array): Request {
  try {
    // The default reader would replace bytes that are not UTF-8, so that two different keys could become the same key.
    return type.decode(new BinaryReader(bytes, (text) => stringCodec.decode(text)));
  } catch (error) {
    throw invalid(
      `the request cannot be read (${messageOf(error)}). Names, keys and other strings must be UTF-8.`,
    );
  }
}
